"""One attempt of a gated activity, and the time that it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from temporalio import activity
from temporalio.worker import ActivityInboundInterceptor, ActivityOutboundInterceptor, ExecuteActivityInput

from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.gate.decorator import Gate
from tripgate.activities.gate.head_start import HeadStart
from tripgate.activities.gate.last_attempt import START_TO_CLOSE, is_repeated, time_for_another_attempt
from tripgate.activities.gate.pulse import Pulse
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.gate.retry_history import RetryHistory, call_id, time_allowed
from tripgate.activities.gate.returning import Turn
from tripgate.fallbacks.second_model import is_instant

if TYPE_CHECKING:
    from tripgate.activities.gate.judged_call import JudgedCall


@dataclass(slots=True)
class Attempt:
    registry: BreakerRegistry
    gate: Gate
    input: ExecuteActivityInput
    next: ActivityInboundInterceptor
    outbound: ActivityOutboundInterceptor | None
    pulse: Pulse | None
    info: activity.Info
    began: float
    deadline: float
    fair_deadline: bool
    caller: str = ""  # Only under a policy that tells callers apart.
    turn: Turn | None = None  # Only for a call that has failed or waited.
    hands_off: bool = False  # Shadow mode, or a disabled circuit: no result changes and nothing is cut.
    at_limit: bool = False  # This is attempt `max_attempts`, or a later one.
    last_chance: bool = False  # So it is, without the attempts that were not the model's fault.
    is_fallback: bool = False  # It asks another model.
    fell_back_from: tuple[str, str] | None = None  # The names of the circuit whose fallback answers.
    ran: JudgedCall | None = None  # The latest run of the activity itself.
    head_start: HeadStart[tuple[Any, str | None]] | None = None
    has_successor: bool = False  # Another executor of the pool takes over if this one falls silent.
    queued: Callable[[], float] | None = None  # How long a pool's sync try waited for a thread or process.

    @classmethod
    def begin(
        cls,
        registry: BreakerRegistry,
        gate: Gate,
        input: ExecuteActivityInput,
        next: ActivityInboundInterceptor,
        outbound: ActivityOutboundInterceptor | None,
        now: float,
    ) -> Attempt:
        info = activity.info()
        allowed, fair = time_allowed(info)
        pulse = outbound if isinstance(outbound, Pulse) else None
        return cls(registry, gate, input, next, outbound, pulse, info, now, now + allowed, fair)

    @property
    def remaining(self) -> float:
        return self.deadline - self.registry.fleet.clock.now()

    @property
    def attempts(self) -> RetryHistory:
        return self.registry.attempts.of(f"{call_id(self.info)}/{self.info.activity_id}")

    def reached_model(self, since: float) -> bool:
        """Whether the time since then was the model's, and not spent waiting for a thread."""
        return self.queued is None or self.queued() <= (self.registry.fleet.clock.now() - since) / 10

    def limit_to(self, limit: int, hands_off: bool) -> None:
        """Attempts that ran on other workers are taken to have failed."""
        self.hands_off = hands_off
        if self.info.attempt >= limit and not hands_off:
            self.at_limit, self.last_chance = True, self.info.attempt - self.attempts.neutral >= limit

    def is_repeated(
        self, breaker: Breaker, error_type: str, after: float = 0, delay: float | None = None
    ) -> bool:
        """Whether Temporal will try again, with time to be of use, if this attempt fails in `after` seconds."""
        if not self.info.schedule_to_close_timeout:
            return is_repeated(self.info, 0, error_type, 0)
        instant = is_instant(self.gate.fallback)
        needs = time_for_another_attempt(self.info, breaker.durations, instant_fallback=instant)
        ends_after = self.registry.fleet.clock.now() - self.began + after
        return is_repeated(self.info, ends_after, error_type, needs, delay)

    def must_not_time_out(self, breaker: Breaker, now: float) -> bool:
        if self.hands_off or self.last_chance:
            return not self.hands_off
        if self.info.schedule_to_close_timeout:
            return not self.is_repeated(breaker, START_TO_CLOSE, self.deadline - now)
        return not is_repeated(self.info, 0, START_TO_CLOSE, 0)
