"""What happens to a call. `blame` is the middle column, and `next_step` the last.

    Result                       Counts against            The call
    ---------------------------  ------------------------  ------------------------------------------------------
    Answer                       Nobody, unless slow       Gets it
    Refusal                      Nobody                    Gets the fallback, and no other executor
    No-op                        The action, its caller    Gets the fallback, or retries under `on_noop="retry"`
    An agent's no-op with a try  Nobody                    Goes to the framework to be repaired, or retries
    left (`slips.py`)
    Rate limit, up to 60 s       Nobody, until 90 s of     Retries under the user's policy, after the longer of
                                 them bring no answer.     the provider's wait and the backoff. Another model
                                 In a pool it is a miss    takes over from attempt `max_attempts` on
    5xx, connection, timeout,    The provider, or with     Retries up to `max_attempts`, then gets the fallback
    no credit                    none named the action
    Model gone, a longer wait    Likewise                  Gets the fallback
    Rejected key                 Its caller while others   Retries up to `max_attempts`, then gets the fallback
                                 are answered, or likewise
    The request's own fault      Nobody                    Fails as with no gate, but one that is too long stops
                                                           at `max_attempts`. From a backup, it moves on
    A bug, storage, cancellation Nobody                    Fails as with no gate

A call's targets are its model or a pool's executors, then other models, then the fallback, one after another. A
pool's executors all come before a retry, and other models after the retries. The attempt that Temporal would not
repeat gets the fallback in place of a retry. A `max_attempts` or `sort_error` that the user gave outranks the table.

The errors of a worker or build that fails alone retry as rate limits do. Under the adaptive rule, a provider's quick
errors count only once they have outlasted two retries.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from tripgate.circuits.calls.budget import START_TO_CLOSE, Budget
from tripgate.circuits.calls.history import BLAMELESS
from tripgate.circuits.calls.rate_limits import LONGEST_WAIT, OUTAGE_SECONDS
from tripgate.circuits.calls.results import (
    NO_OP,
    SLOW,
    Answer,
    Blank,
    Cause,
    Error,
    Refusal,
    Result,
    Role,
    TimedOut,
)
from tripgate.circuits.faults import fault
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.machine import State

_REPORT_SECONDS = 10.0
_IN_POOL = ("executor", "backup")
_UNKNOWN_ERROR = fault.ERROR_IN_RESPONSE.signature
_REQUEST_FAULTS = (fault.BAD_REQUEST.signature, fault.TOO_LONG.signature)


Mode = Literal[
    "enforce",
    "shadow",  # Every call is judged and counted, and goes on as it would with no gate.
    "disabled",  # An operator has ordered that calls go on as with no gate, and that the circuit never open.
]
Blame = Literal[
    "good",
    "nobody",
    "reported",  # A failure that shows in the circuit's totals, and changes no state.
    "blip",  # A failure that changes no state yet, as a retry or two may mend it.
    "circuit",
]


@dataclass(frozen=True, slots=True)
class Tried:
    role: Role
    result: Result
    state: State = "closed"  # Its circuit's, when it was admitted.
    fails_alone: bool = False  # This worker or its build does, while others are answered.


@dataclass(frozen=True, slots=True)
class Return:
    """The caller gets the model's own value."""

    result: Blank | Refusal | Error


@dataclass(frozen=True, slots=True)
class Raise:
    """The attempt fails with this error, unchanged."""

    error: BaseException


@dataclass(frozen=True, slots=True)
class Retry:
    """The attempt fails with this result, so that Temporal starts another."""

    result: Blank | Error | TimedOut
    delay: float | None = None  # Only ever longer than the retry policy's own.


@dataclass(frozen=True, slots=True)
class Stop:
    """The request is too long. The activity fails for good, as each retry may be paid for."""

    error: BaseException


@dataclass(frozen=True, slots=True)
class Next:
    """The call goes on to its next target in this role."""

    role: Role


Step = Return | Raise | Retry | Stop | Next


def cause_of(found: Fault) -> Cause:
    """For an error that is neither a no-op nor a refusal."""
    if found.kind != "failed":
        return "request" if found.signature in _REQUEST_FAULTS else "application"
    if found.permanent or (found.retry_after or 0) > LONGEST_WAIT:
        return "permanent"
    is_rate_limit = found.signature == fault.RATE_LIMITED.signature and not found.by_user
    return "rate limit" if is_rate_limit else "transient"


def blame(
    role: Role,
    result: Result,
    *,
    unanswered_for: float = 0,
    failed_before: bool = False,
    is_blip: bool = False,
    is_set_aside: bool = False,
) -> Blame:
    """What a result is to one circuit.

    Args:
        unanswered_for: How long the circuit has had nothing but rate limits.
        failed_before: This request is known to fail, which is no news about the model.
        is_blip: The circuit's quick errors have not yet outlasted two retries.
        is_set_aside: It comes from a worker, build or action that is known to fail alone.
    """
    if not result.counts:
        return "nobody"
    match result:
        case Answer():
            return "circuit" if result.signature == SLOW else "good"
        case Blank(remedy="repair" | "ask again"):
            return "blip"
        case Error(cause="request" | "application" | "cancellation"):
            return "nobody"
        case Error(cause="rate limit") if role not in _IN_POOL and unanswered_for < OUTAGE_SECONDS:
            # Only the circuit's workflow can tell this worker of others' answers, and a report starts it.
            return "nobody" if unanswered_for < _REPORT_SECONDS else "reported"
    if is_set_aside or (failed_before and result.signature not in BLAMELESS):
        return "reported"
    return "blip" if is_blip and role not in _IN_POOL else "circuit"


def share_with_provider(
    result: Result, action: Blame, provider: Blame, *, action_fails_alone: bool
) -> tuple[Blame, Blame]:
    """Takes what a result would be to each circuit by itself, and returns what it is to each of the two."""
    if not _is_providers(result):
        has_responded = isinstance(result, Answer | Blank) and result.signature != _UNKNOWN_ERROR
        return action, "good" if has_responded and result.counts else "nobody"
    # A quota may be one model's alone.
    has_own_quota = isinstance(result, Error) and result.cause == "rate limit" and provider == "nobody"
    return action if action_fails_alone or has_own_quota else "nobody", provider


def is_callers_own(result: Result, *, has_no_witness: bool) -> bool:
    """`has_no_witness` says that its caller is shut out already, and nobody else has been answered meanwhile."""
    if result.signature == fault.KEY_REJECTED.signature:
        return not has_no_witness
    return isinstance(result, Blank | Error) and not _is_providers(result)


def next_step(
    tried: Sequence[Tried],
    roles_ahead: Callable[[], Sequence[Role]],
    budget: Budget,
    mode: Mode,
    now: float,
    *,
    retry_noops: bool,
) -> Step:
    """For an attempt that has `tried` these targets and has no answer. `roles_ahead` lists those that remain."""
    role, result = tried[-1].role, tried[-1].result
    if mode != "enforce" and result.error:
        return Raise(result.error)
    if mode != "enforce" and isinstance(result, Blank | Refusal | Error):
        return Return(result)
    if isinstance(result, Blank) and result.remedy == "repair":
        return Return(result)
    if failure := _failure_as_with_no_gate(role, result, budget):
        return failure
    ahead = roles_ahead() if budget.has_time_for_a_model(now) else ["fallback"]
    if "backup" in ahead and role in _IN_POOL and not isinstance(result, Refusal):
        return Next("backup")
    following: Role = "other model" if "other model" in ahead else "fallback"
    retries = [retry for each in tried if (retry := _retry(each, following, budget, now, retry_noops))]
    # Any of a pool's executors may answer the retry, so the shortest wait will do.
    return min(retries, key=lambda retry: retry.delay or 0) if retries else Next(following)


def would_degrade(
    tried: Tried, ahead: Sequence[Role], budget: Budget, now: float, *, retry_noops: bool
) -> bool:
    """For shadow mode: whether the call would now leave its model, or its pool, if the gate were on."""
    if isinstance(tried.result, Answer):
        return False
    if isinstance(tried.result, TimedOut):  # With the gate on, it would have been cut just before.
        return budget.owes_a_result(tried.role, START_TO_CLOSE, budget.deadline)
    step = next_step([tried], lambda: ahead, budget, "enforce", now, retry_noops=retry_noops)
    return isinstance(step, Next) and step.role != "backup"


def depends_on_doubtful_options(result: Result, budget: Budget, now: float) -> bool:
    """Whether the choice between a retry and the fallback rests on options that may be missing or old."""
    if not isinstance(result, Error) or result.cause not in ("rate limit", "transient"):
        return False
    wait = max(result.next_retry_delay or result.retry_after or 0, budget.backoff)
    return budget.options.retry_policy is None or budget.is_stale or not budget.has_time_to_retry(now, wait)


def reason_among(tried: Sequence[Tried]) -> Tried:
    """The result that explains the fallback: the last, apart from those that only describe a stand-in."""
    own = [each for each in tried if each.role != "other model"]
    return next((each for each in reversed(own) if not _is_rejected(each.result)), own[0])


def _is_providers(result: Result) -> bool:
    """An error that only `sort_error` made a failure is not, nor one that says nothing of its kind."""
    return isinstance(result, TimedOut) or (
        isinstance(result, Error) and result.signature in fault.OF_PROVIDERS
    )


def _failure_as_with_no_gate(role: Role, result: Result, budget: Budget) -> Step | None:
    match result:
        case TimedOut(limit="attempt over"):
            return Raise(result.error) if result.error else Retry(result)
        case Error(cause="cancellation", error=BaseException() as error):
            return Raise(error)
        case Error(cause="request", error=BaseException() as error) if role in ("model", "executor"):
            is_too_long = result.signature == fault.TOO_LONG.signature
            if is_too_long and budget.reached_max_attempts and not result.non_retryable:
                return Stop(error)
            return Raise(error)
        case Error(cause="application", error=BaseException() as error) if role != "other model":
            # A provider's error that `sort_error` made neutral may still ask for a wait.
            delay = None if result.non_retryable else _longer_wait(result, budget)
            return Retry(result, delay) if delay else Raise(error)
        case Error(for_workflow=True, error=BaseException() as error) if role == "model":
            return None if budget.is_out_of_attempts else Raise(error)
    return None


def _retry(tried: Tried, following: Role, budget: Budget, now: float, retry_noops: bool) -> Retry | None:
    """The retry that one result calls for, if Temporal would grant it."""
    role, result = tried.role, tried.result
    if isinstance(result, Blank) and result.remedy == "ask again":
        return Retry(result)
    if role == "other model":
        return None
    may_retry = not budget.is_out_of_attempts
    match result:
        case Error() if result.is_left_to_retries(tried.fails_alone) and not budget.max_attempts.is_given:
            is_taken_over = following == "other model" and budget.reached_max_attempts
            return None if is_taken_over else _retry_of_error(result, budget, now)
        case Error(cause="rate limit" | "transient") if may_retry:
            return _retry_of_error(result, budget, now)
        case Blank() if may_retry and retry_noops and budget.is_repeated(NO_OP, now):
            return Retry(result)
        case TimedOut(limit="try timeout") if may_retry and budget.is_repeated(result.signature, now):
            return Retry(result)
    return None


def _retry_of_error(result: Error, budget: Budget, now: float) -> Retry | None:
    delay = _longer_wait(result, budget)
    wait = delay or result.next_retry_delay
    if result.non_retryable or (wait or 0) > LONGEST_WAIT or not budget.is_repeated(result.type, now, wait):
        return None
    return Retry(result, delay)


def _longer_wait(result: Error, budget: Budget) -> float | None:
    """The provider's wait, unless the retry policy's is as long, or the error sets its own."""
    asked = result.retry_after or 0
    return asked if result.next_retry_delay is None and asked > budget.backoff else None


def _is_rejected(result: Result) -> bool:
    return isinstance(result, Error) and result.cause == "request"
