"""Lets a fallback learn why it was called."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass

from tripgate.circuits.calls.results import Refusal, Result
from tripgate.circuits.machine import State

CIRCUIT_OPEN = "circuit_open"
REFUSED = "refused"
CALLER_FAILING = "caller_failing"
ATTEMPTS_EXHAUSTED = "attempts_exhausted"
NO_EXECUTOR = "no_executor"


def reason_for(result: Result) -> str:
    return REFUSED if isinstance(result, Refusal) else result.signature


@dataclass(frozen=True, slots=True)
class Why:
    """`reason` is `circuit_open`, `caller_failing`, `refused`, `attempts_exhausted`, `no_executor` or a signature."""

    component: str
    action: str
    reason: str
    skipped: bool
    state: State
    retry_after: float | None = None
    provider: str | None = None  # The one that the gate names.

    def __str__(self) -> str:
        circuit = f"{self.component}/{self.action}"
        if self.reason == REFUSED:
            return f"The model refused this request to {circuit}. Change the request."
        if self.reason == NO_EXECUTOR:
            return f"No executor of {circuit} can take this request. Check the pool's members and their circuits."
        if self.reason == CALLER_FAILING:
            return (
                f"This caller's requests to {circuit} keep failing, so the model was not called. Check them."
            )
        if self.reason != CIRCUIT_OPEN:
            return f"The model gave no usable answer for {circuit} ({self.reason}). Check the request and the model."
        circuit += f", or that of its provider {self.provider}," if self.provider else ""
        if self.retry_after is None:
            return f"The circuit {circuit} is open until an operator runs `tripgate reset`."
        return f"The circuit {circuit} is {self.state}. Try again in {max(1, round(self.retry_after))} s."


current_why: ContextVar[Why] = ContextVar("tripgate_why")


def why() -> Why:
    """Inside a fallback, why it was called."""
    try:
        return current_why.get()
    except LookupError:
        raise RuntimeError("why() only works inside a fallback that a gate has called") from None
