"""A gate as it was declared, and what it makes of one call's arguments and errors."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from temporalio import activity
from temporalio.worker import ExecuteActivityInput

from tripgate.activities.gate.adapter import Adapter
from tripgate.activities.gate.fairness_key import fairness_key_of
from tripgate.activities.gate.naming import computed_name, computed_provider
from tripgate.activities.gate.running import GATE_ATTRIBUTE
from tripgate.circuits.answers import Answer
from tripgate.circuits.faults import Fault, classify
from tripgate.circuits.judging import Expect, Verdict
from tripgate.circuits.judging.verdict import bounded_signature
from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.circuits.policy import Policy
from tripgate.routing.pool import Executor, Pool

Name = str | Callable[..., object]
ErrorClassifier = Callable[[BaseException], Literal["failed", "neutral", "refused"] | None]


@dataclass(frozen=True, eq=False)
class Gate:
    component: Name
    action: Name | None  # None stands for the model that each request names.
    fallback: Callable[..., Any]
    fallback_takes_self: bool
    expect: Expect
    answer: Answer | None
    judge: Callable[[object], Verdict]
    policy: Policy | None
    on_noop: Literal["fallback", "retry"] | None
    max_attempts: int | None
    sort_error: ErrorClassifier | None
    shadow: bool | None
    pool: Pool | None
    adapter: Adapter
    caller: Callable[..., object] | None = None
    provider: Name | None = None
    on_restart: Callable[..., object] | None = None
    has_few_names: bool = False  # Its circuits have fixed names, or those of models.
    unjudged: set[tuple[str, ...]] = field(default_factory=set)  # Circuits told that answers pass unread.

    @staticmethod
    def of(function: object) -> Gate | None:
        return getattr(function, GATE_ATTRIBUTE, None)

    @property
    def first_executor(self) -> Executor | None:
        """The one that a call uses when nothing routes it."""
        return min(self.pool.executors, key=lambda executor: executor.tier) if self.pool else None

    def names(self, arguments: Sequence[Any]) -> tuple[str, str]:
        component, action = self.component, self.action or self.model_of(arguments)
        return (
            component if isinstance(component, str) else computed_name("component", component, arguments),
            action if isinstance(action, str) else computed_name("action", action, arguments),
        )

    def provider_of(self, arguments: Sequence[Any]) -> str | None:
        if self.provider is None or isinstance(self.provider, str):
            return self.provider
        return computed_provider(self.provider, arguments)

    def caller_of(self, input: ExecuteActivityInput, info: activity.Info) -> str:
        """The empty name stands for a call that has no caller."""
        if self.caller is None:
            return fairness_key_of(info, input.headers)
        try:
            name = self.caller(*input.args)
        except Exception as error:
            # Only the class: the message may quote the request.
            activity.logger.warning(
                "A gate's caller function raised %s; the call has none", type(error).__name__
            )
            return ""
        return "" if name is None else str(name)[:MAX_NAME_LENGTH]

    def model_of(self, arguments: Sequence[Any]) -> str:
        model = self.adapter.model_of(arguments) if self.adapter.model_of else None
        return model[-MAX_NAME_LENGTH:] if model else "default"

    def fault(self, error: BaseException) -> Fault:
        fault = classify(error, time.time(), self.expect)
        try:
            kind = self.sort_error(error) if self.sort_error else None
        except Exception:
            activity.logger.exception("A gate's sort_error raised, so the built-in rules apply")
            return fault
        if kind not in ("failed", "neutral", "refused"):
            return fault
        if kind == fault.kind:
            return replace(fault, by_user=True)
        return Fault(kind, bounded_signature(type(error).__name__), fault.retry_after, by_user=True)
