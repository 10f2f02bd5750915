"""The way of a gated call: admission, the model, and the fallback."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import Any, NoReturn

from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from tripgate.activities.background import logger
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.decorator import run_fallback
from tripgate.activities.gate.ending import ending
from tripgate.activities.gate.fallback_fit import fitted_result
from tripgate.activities.gate.judged_call import Attempt, JudgedCall
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.retry_history import time_allowed
from tripgate.activities.gate.returning import Turn
from tripgate.activities.gate.review import open_review
from tripgate.activities.sdk_internals import definition_of
from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.fallbacks.context import (
    ATTEMPTS_EXHAUSTED,
    CALLER_FAILING,
    CIRCUIT_OPEN,
    REFUSED,
    Why,
    current_why,
)
from tripgate.fallbacks.deferred import NOTHING, ReviewRequest
from tripgate.fallbacks.errors import Unavailable
from tripgate.fallbacks.second_model import OtherModel

_LEASE_MARGIN = 2.0


async def through_circuit(call: Attempt, now: float) -> Gated[Any] | JudgedCall:
    """Either holds the value. A `Gated` also has facts for `execute_gated`, which most calls do without."""
    registry, gate = call.registry, call.gate
    shadow = registry.is_shadow(gate)
    breaker = registry.breaker(gate.names(call.input.args), gate.policy, shadow)
    if registry.returns.may_know(call.info):
        call.turn = Turn(registry.returns, breaker, call.info, call.input.args)
    if breaker.local_circuit.policy.rule == "adaptive":
        call.caller = gate.caller_of(call.input.args, call.info)
        if (wait := breaker.replica.wait_of(now, call.caller)) and not breaker.status.disabled:
            breaker.count_skip(shadow=shadow)
            refused = Admission(False, breaker.local_circuit.state, breaker.replica.generation)
            if not shadow:
                return await fall_back(
                    call, why(breaker, refused, CALLER_FAILING, skipped=True, retry_after=wait)
                )
            return await _unwatched(call, breaker, refused, now)
    admission = None if call.turn else breaker.admit_at_once(now)
    if admission is None:
        admission = await admit(call, breaker)
        now = registry.fleet.clock.now()
    hands_off = shadow or admission.disabled
    if not admission.admitted:
        breaker.count_skip(shadow=shadow)
        if not shadow:
            return await skip(call, breaker, admission)

    limit = gate.max_attempts or breaker.local_circuit.policy.threshold
    last_chance = call.info.attempt >= limit and not hands_off and is_last_chance(call, limit)
    if last_chance and call.attempts.failed >= limit:
        if call.turn:
            call.turn.end(admission, "neutral")
        breaker.finish(admission, now, "neutral")
        return await fall_back(call, why(breaker, admission, ATTEMPTS_EXHAUSTED, skipped=True))

    judged = JudgedCall(call, breaker, admission)
    await judged.run(now, cut_after=time_before_fallback(call) if last_chance else None)
    retry_failure = not (judged.lasting or last_chance)
    reason = reason_to_fall_back(call, judged, hands_off, last_chance, retry_failure)
    if reason is not None:
        return await fall_back(call, why(breaker, admission, reason, retry_after=judged.retry_after))
    if judged.verdict == "usable" and admission.state != "closed":
        return Gated(judged.value, state=admission.state)
    return judged


async def _unwatched(call: Attempt, breaker: Breaker, refused: Admission, now: float) -> JudgedCall:
    """In shadow mode, a call that would have been skipped."""
    judged = JudgedCall(call, breaker, refused)
    await judged.run(now)
    if judged.error is not None:
        raise judged.error
    return judged


def reason_to_fall_back(
    call: Attempt, judged: JudgedCall, hands_off: bool, last_chance: bool, retry_failure: bool
) -> str | None:
    """None if the call's own value stands. Raises if the attempt is to fail."""
    end = ending(
        judged.verdict,
        judged.outcome,
        raised=judged.error is not None,
        was_cut=judged.was_cut,
        hands_off=hands_off,
        retry_noop=call.gate.on_noop == "retry" and not last_chance,
        retry_failure=retry_failure,
    )
    if end == "value":
        return None
    if end == "raise unchanged":
        assert judged.error is not None
        raise judged.error
    if end == "raise for retry":
        _raise_for_retry(call, judged)
    return REFUSED if judged.verdict == "refused" else judged.signature


async def admit(call: Attempt, breaker: Breaker) -> Admission:
    """Waiting must leave the activity most of its time, and must not look like a missed heartbeat."""
    remaining, heartbeat = call.remaining, call.info.heartbeat_timeout
    patience = min(DEADLINE + 0.1, remaining / 3, heartbeat.total_seconds() / 3 if heartbeat else remaining)
    if call.turn and call.turn.breaker is breaker:
        return await call.turn.admit(patience, lease=remaining + _LEASE_MARGIN)
    return await breaker.admit(patience, lease=remaining + _LEASE_MARGIN)


def is_last_chance(call: Attempt, limit: int) -> bool:
    """Attempts that ran on other workers are taken to have failed."""
    return call.info.attempt - call.attempts.neutral >= limit


def time_before_fallback(call: Attempt) -> float:
    """A last attempt that hangs is cut short, while there is still time to answer."""
    return call.remaining - min(1.0, call.remaining / 5)


def why(
    breaker: Breaker,
    admission: Admission,
    reason: str,
    *,
    skipped: bool = False,
    retry_after: float | None = None,
) -> Why:
    return Why(breaker.key.component, breaker.key.action, reason, skipped, admission.state, retry_after)


async def skip(call: Attempt, breaker: Breaker, admission: Admission) -> Gated[Any]:
    return await fall_back(
        call, why(breaker, admission, CIRCUIT_OPEN, skipped=True, retry_after=admission.retry_after)
    )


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


def _observe_skip(call: Attempt, cause: Why) -> None:
    if observer := call.registry.observer:
        status = call.registry.breaker((cause.component, cause.action), call.gate.policy).status
        if cause.reason in (CIRCUIT_OPEN, CALLER_FAILING):
            record = CallRecord(status, cause.state, "skipped", "skipped")
        else:
            record = CallRecord(status, cause.state, "skipped", "neutral", cause.reason)
        observer.end(observer.begin(), record)


async def fall_back(call: Attempt, cause: Why) -> Gated[Any]:
    if cause.skipped:
        _observe_skip(call, cause)
    result: Gated[Any] = Gated(None, True, cause.skipped, cause.reason, cause.state, cause.retry_after)
    value = await _run_fallback(call, call.gate.fallback, cause)
    while isinstance(value, OtherModel):
        if judged := await _ask_other_model(call, value.model):
            return replace(result, value=judged.value, model=value.model)
        value = await _run_fallback(call, value.then, cause)
    definition = definition_of(call.input.fn)
    returns = definition and definition.returns
    if isinstance(value, ReviewRequest):
        review = await open_review(call.registry.fleet.gateway, cause, value.detail, returns)
        if value.meanwhile is NOTHING:
            raise Unavailable(cause, {"wait": "review", "review": review, "max_wait": value.max_wait})
        result, value = replace(result, review=review), value.meanwhile
    return replace(result, value=fitted_result(call.gate, cause, value, call.input.args, returns))


async def _run_fallback(call: Attempt, fallback: Callable[..., Any], cause: Why) -> Any:
    if isinstance(fallback, OtherModel):
        return fallback
    function, arguments = call.input.fn, call.input.args
    if call.gate.fallback_takes_self:
        arguments = [getattr(function, "__self__", function), *arguments]
    token = current_why.set(cause)
    try:
        return await run_fallback(fallback, *arguments)
    except Unavailable as error:
        if call.turn and error.plan.get("wait") == "recovery":
            raise call.turn.replanned(error) from None
        raise
    finally:
        current_why.reset(token)


async def _ask_other_model(call: Attempt, model: str) -> JudgedCall | None:
    """One try, which raises nothing of the model's: the last fallback is still to come."""
    gate, first = call.gate, call.gate.names(call.input.args)
    if gate.model_of(call.input.args) == model:
        return None
    try:
        if gate.adapter.with_model is None:
            raise TypeError("its requests do not name their model")
        arguments = gate.adapter.with_model(call.input.args, model)
    except TypeError as error:
        logger.error(
            "other_model() cannot serve %s, so the last fallback answers: %s", call.info.activity_type, error
        )
        return None
    component, action = gate.names(arguments)
    if (component, action) == first:
        action = f"{action}@{model}"[-MAX_NAME_LENGTH:]
    has_its_time = call.fair_deadline and 2 * call.remaining >= time_allowed(call.info)[0]
    call = replace(call, input=replace(call.input, args=arguments), fair_deadline=has_its_time)
    breaker, clock = call.registry.breaker((component, action), gate.policy), call.registry.fleet.clock
    admission = breaker.admit_at_once(clock.now()) or await admit(call, breaker)
    if not admission.admitted:
        breaker.count_skip()
        _observe_skip(call, why(breaker, admission, CIRCUIT_OPEN))
        return None
    judged = JudgedCall(call, breaker, admission)
    await judged.run(clock.now(), cut_after=time_before_fallback(call))
    return judged if judged.verdict == "usable" else None
