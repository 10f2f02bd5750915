"""The way of a gated call: admission, the model, and the fallback."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, NoReturn

from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.ending import ending
from tripgate.activities.gate.fallback_route import admit, fall_back, give_head_start, skip, why
from tripgate.activities.gate.hopeless import request_too_long
from tripgate.activities.gate.judged_call import TIMED_OUT, JudgedCall
from tripgate.activities.gate.last_attempt import LONGEST_RETRY_AFTER, time_before_cut
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.returning import Turn
from tripgate.circuits.faults.fault import TOO_LONG
from tripgate.fallbacks.context import (
    ATTEMPTS_EXHAUSTED,
    CALLER_FAILING,
    REFUSED,
)


async def through_circuit(call: Attempt, now: float) -> Gated[Any] | JudgedCall:
    """Either holds the value. A `Gated` also has facts for `execute_gated`, which most calls do without."""
    registry, gate = call.registry, call.gate
    shadow = registry.is_shadow(gate)
    breaker = registry.breaker(gate.names(call.input.args), gate.policy, shadow)
    if registry.returns.may_know(call.info):
        call.turn = Turn(registry.returns, breaker, call.info, call.input.args)
    admission = None
    policy = breaker.local_circuit.policy
    if policy.rule == "adaptive":
        call.caller = gate.caller_of(call.input, call.info)
        if (wait := breaker.replica.wait_of(now, call.caller)) and not breaker.status.disabled:
            admission = Admission(False, breaker.local_circuit.state, breaker.replica.generation)
            if not shadow:
                breaker.count_skip()
                return await fall_back(
                    call, why(breaker, admission, CALLER_FAILING, skipped=True, retry_after=wait)
                )
    if admission is None and not call.turn:
        admission = breaker.admit_at_once(now)
    if admission is None:
        admission = await admit(call, breaker)
        now = registry.fleet.clock.now()
    if not admission.admitted:
        breaker.count_skip(shadow=shadow)
        if not shadow:
            return await skip(call, breaker, admission)

    limit = gate.max_attempts or policy.threshold
    call.limit_to(limit, shadow or admission.disabled)
    if call.last_chance and call.attempts.failed >= limit:
        if call.turn:
            call.turn.end(admission, "neutral")
        breaker.finish(admission, now, "neutral")
        return await fall_back(call, why(breaker, admission, ATTEMPTS_EXHAUSTED, skipped=True))

    judged = JudgedCall(call, breaker, admission)
    if call.must_not_time_out(breaker, now):
        give_head_start(call, gate.fallback, breaker, why(breaker, admission, TIMED_OUT))
        await judged.run(now, cut_after=time_before_cut(call.remaining))
    else:
        await judged.run(now)
    if judged.verdict == "usable":
        return judged if admission.state == "closed" else Gated(judged.value, state=admission.state)
    reason = reason_to_fall_back(call, judged, breaker, retry_failure=not judged.lasting)
    if reason is None:
        return judged
    return await fall_back(call, why(breaker, admission, reason, retry_after=judged.retry_after))


def reason_to_fall_back(
    call: Attempt, judged: JudgedCall, breaker: Breaker, *, retry_failure: bool
) -> str | None:
    """None if the call's own value stands. Raises if the attempt is to fail."""
    if judged.verdict == "usable":
        return None
    may_retry = not call.last_chance and _is_worth_raising(call, judged, breaker)
    end = ending(
        judged.verdict,
        judged.outcome,
        raised=judged.error is not None,
        was_cut=judged.was_cut,
        hands_off=call.hands_off,
        retry_noop=call.gate.on_noop == "retry" and may_retry,
        retry_failure=retry_failure and may_retry,
    )
    if end == "value":
        return None
    if end == "raise unchanged":
        assert judged.error is not None
        raise judged.error
    if end == "raise for retry":
        _raise_for_retry(call, judged)
    return REFUSED if judged.verdict == "refused" else judged.signature


def _is_worth_raising(call: Attempt, judged: JudgedCall, breaker: Breaker) -> bool:
    """Whether the error would lead to another attempt soon, or is one that the workflow is meant to see."""
    error, delay = judged.error, judged.retry_after
    error_type = "NoOp" if judged.verdict == "noop" else type(error).__name__
    if isinstance(error, ApplicationError) and judged.verdict != "noop":
        if error.non_retryable:
            return True
        error_type = error.type or ""
        delay = error.next_retry_delay.total_seconds() if error.next_retry_delay else delay
    return (delay or 0) <= LONGEST_RETRY_AFTER and call.is_repeated(breaker, error_type, delay=delay)


def _raise_for_retry(call: Attempt, judged: JudgedCall) -> NoReturn:
    """Fail this attempt, and leave the next to the activity's retry policy."""
    if judged.outcome == "neutral":
        call.attempts.neutral += 1
    if judged.verdict == "noop":
        message = f"The model gave no usable answer ({judged.signature})"
        raise ApplicationError(
            message, judged.signature, type="NoOp", category=ApplicationErrorCategory.BENIGN
        )
    error = judged.error
    assert error
    if (
        judged.signature == TOO_LONG.signature
        and call.at_limit
        and not getattr(error, "non_retryable", False)
    ):
        raise request_too_long(call.info) from error
    if not judged.retry_after or getattr(error, "next_retry_delay", None):
        raise error
    delay = timedelta(seconds=judged.retry_after)
    if isinstance(error, ApplicationError):
        raise ApplicationError(
            error.message,
            *error.details,
            type=error.type,
            non_retryable=error.non_retryable,
            next_retry_delay=delay,
            category=error.category,
        ) from error.__cause__
    # The type that Temporal would have given it, so that `non_retryable_error_types` still matches.
    raise ApplicationError(str(error), type=type(error).__name__, next_retry_delay=delay) from error
