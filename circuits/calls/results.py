"""What came of asking one target. The gate makes each value once, and the decisions only read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from tripgate.circuits.calls.frozen import frozen

TIMED_OUT = "activity_timed_out"
SLOW = "inference_slow_call"
NO_OP = "NoOp"  # The type of the error that asks Temporal to retry a no-op.


# What a target is to its call, in the order in which a call meets them.
Role = Literal[
    "model",  # The one that the activity asks, where there is no pool.
    "executor",  # The member of a pool that the call would go to if all were healthy.
    "backup",  # Any other member of the pool.
    "other model",
    "fallback",
]
# The row of the table in `decision.py` that an error belongs to.
Cause = Literal["rate limit", "transient", "permanent", "request", "application", "cancellation"]
# Why a call had to stop.
Limit = Literal[
    "attempt over",  # Temporal has timed the attempt out, and will take no result from it.
    "last attempt",  # The rest of the attempt belongs to the targets that follow.
    "try timeout",
]
# How an agent's turn gets another try.
Remedy = Literal[
    "repair",  # The framework gets the response, and asks the model itself.
    "ask again",  # Temporal repeats the activity.
]


@frozen
class Answer:
    """A value that the caller can have."""

    value: Any
    signature: str = ""  # Set if the answer was slow, or the user's check crashed on it.
    counts: bool = True  # False if it passed without showing that the model works.
    error: ClassVar[None] = None


@dataclass(frozen=True, slots=True)
class Blank:
    """A no-op, which the activity either returned or raised."""

    signature: str
    value: Any = None
    error: BaseException | None = None
    counts: bool = True  # False if the activity was being cancelled.
    remedy: Remedy | None = None  # Only for an agent's slip. See `slips.py`.


@dataclass(frozen=True, slots=True)
class Refusal:
    signature: str
    value: Any = None
    error: BaseException | None = None
    counts: ClassVar[bool] = False


@dataclass(frozen=True, slots=True)
class Error:
    """An error that the activity raised, or that came inside the `value` that it returned."""

    signature: str
    error: BaseException | None
    cause: Cause
    type: str = ""  # As a retry policy's `non_retryable_error_types` would name it.
    retry_after: float | None = None  # The wait that the provider asked for.
    next_retry_delay: float | None = None  # The wait that the exception itself asks of Temporal.
    non_retryable: bool = False  # The exception itself forbids a retry.
    for_workflow: bool = False  # The user's own activity forbade it, so that the workflow sees the error.
    counts: bool = True  # False for a client's timeout that is shorter than good calls take.
    value: Any = None
    is_free: bool = False  # A provider's transient error that, unlike a hang, nobody pays for.

    def is_left_to_retries(self, worker_fails_alone: bool) -> bool:
        """Whether the user's retry policy alone limits its retries, and not the default `max_attempts`."""
        return self.cause == "rate limit" or (worker_fails_alone and self.cause in ("transient", "permanent"))


@dataclass(frozen=True, slots=True)
class TimedOut:
    limit: Limit
    counts: bool  # False unless the model had as long as good calls take.
    error: BaseException | None = None  # Temporal's cancellation, if that is how the gate found out.
    signature: ClassVar[str] = TIMED_OUT


@dataclass(frozen=True, slots=True)
class Skipped:
    """The target was not called."""

    signature: str  # The reason that a fallback is told.
    retry_after: float | None = None
    error: ClassVar[None] = None
    counts: ClassVar[bool] = False


Result = Answer | Blank | Refusal | Error | TimedOut | Skipped
