"""The way of a call that the model has not answered: other models, and then the last fallback."""

from __future__ import annotations

import asyncio
import contextvars
import inspect
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from tripgate.activities.background import logger
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.fallback_fit import fitted_result
from tripgate.activities.gate.head_start import HeadStart
from tripgate.activities.gate.judged_call import JudgedCall
from tripgate.activities.gate.last_attempt import time_before_cut, time_before_head_start
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.retry_history import time_allowed
from tripgate.activities.gate.review import open_review
from tripgate.activities.sdk_internals import definition_of
from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.fallbacks.context import (
    CALLER_FAILING,
    CIRCUIT_OPEN,
    Why,
    current_why,
)
from tripgate.fallbacks.deferred import NOTHING, ReviewRequest
from tripgate.fallbacks.errors import Unavailable
from tripgate.fallbacks.second_model import OtherModel, is_instant

_LEASE_MARGIN = 2.0

# Threads start on demand, so the worker's activity slots are the bound. The worker's own executor would not do:
# in an outage it is full of calls that hang.
_THREADS = ThreadPoolExecutor(100_000, "tripgate-fallback")


async def admit(call: Attempt, breaker: Breaker) -> Admission:
    """Waiting must leave the activity most of its time, and must not look like a missed heartbeat."""
    remaining, heartbeat = call.remaining, call.info.heartbeat_timeout
    patience = min(DEADLINE + 0.1, remaining / 3, heartbeat.total_seconds() / 3 if heartbeat else remaining)
    if call.turn and call.turn.breaker is breaker:
        return await call.turn.admit(patience, lease=remaining + _LEASE_MARGIN)
    return await breaker.admit(patience, lease=remaining + _LEASE_MARGIN)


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


def _observe_skip(call: Attempt, cause: Why) -> None:
    if observer := call.registry.observer:
        status = call.registry.breaker((cause.component, cause.action), call.gate.policy).status
        if cause.reason in (CIRCUIT_OPEN, CALLER_FAILING):
            record = CallRecord(status, cause.state, "skipped", "skipped")
        else:
            record = CallRecord(status, cause.state, "skipped", "neutral", cause.reason)
        observer.end(observer.begin(), record)


async def fall_back(call: Attempt, cause: Why) -> Gated[Any]:
    call.fell_back_from = cause.component, cause.action
    if cause.skipped:
        _observe_skip(call, cause)
    result: Gated[Any] = Gated(None, True, cause.skipped, cause.reason, cause.state, cause.retry_after)
    with call.pulse.kept() if call.pulse else nullcontext():
        value, model = await _answer(call, call.gate.fallback, cause)
    if model:
        return replace(result, value=value, model=model)
    definition = definition_of(call.input.fn)
    returns = definition and definition.returns
    if isinstance(value, ReviewRequest):
        review = await open_review(call.registry.fleet.gateway, cause, value.detail, returns)
        if value.meanwhile is NOTHING:
            raise Unavailable(cause, {"wait": "review", "review": review, "max_wait": value.max_wait})
        result, value = replace(result, review=review), value.meanwhile
    return replace(result, value=fitted_result(call.gate, cause, value, call.input.args, returns))


def give_head_start(call: Attempt, fallback: Callable[..., Any], breaker: Breaker, cause: Why) -> None:
    """For a last attempt, whose fallback may need more than the moment that is left when the model is cut."""
    if not is_instant(fallback):
        beside = replace(call, head_start=None)
        call.head_start = HeadStart(
            lambda: _answer(beside, fallback, cause),
            time_before_head_start(call.remaining, breaker.durations),
        )


async def _answer(call: Attempt, fallback: Callable[..., Any], cause: Why) -> tuple[Any, str | None]:
    """The value, and the other model if one gave it."""
    if call.head_start and (begun := call.head_start.claim()):
        return await begun
    value = await _run_fallback(call, fallback, cause)
    if not isinstance(value, OtherModel):
        return value, None
    other = replace(call, head_start=None, last_chance=True, is_fallback=True)
    try:
        if judged := await _ask_other_model(other, value, cause):
            return judged.value, value.model
        return await _answer(other, value.then, cause)
    finally:
        if other.head_start:
            other.head_start.drop()


async def _run_fallback(call: Attempt, fallback: Callable[..., Any], cause: Why) -> Any:
    if isinstance(fallback, OtherModel):
        return fallback
    function, arguments = call.input.fn, call.input.args
    if call.gate.fallback_takes_self:
        arguments = [getattr(function, "__self__", function), *arguments]
    token = current_why.set(cause)
    try:
        if inspect.iscoroutinefunction(fallback):
            value = fallback(*arguments)
        else:
            run = contextvars.copy_context().run
            value = await asyncio.get_running_loop().run_in_executor(_THREADS, run, fallback, *arguments)
        return await value if inspect.isawaitable(value) else value
    except Unavailable as error:
        if call.turn and error.plan.get("wait") == "recovery":
            raise call.turn.replanned(error) from None
        raise
    finally:
        current_why.reset(token)


async def _ask_other_model(call: Attempt, other: OtherModel, cause: Why) -> JudgedCall | None:
    """One try, which raises nothing of the model's: the last fallback is still to come."""
    gate, first, model = call.gate, call.gate.names(call.input.args), other.model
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
    redirected = replace(call, input=replace(call.input, args=arguments), fair_deadline=has_its_time)
    breaker, clock = call.registry.breaker((component, action), gate.policy), call.registry.fleet.clock
    admission = breaker.admit_at_once(clock.now()) or await admit(call, breaker)
    if not admission.admitted:
        breaker.count_skip()
        _observe_skip(call, why(breaker, admission, CIRCUIT_OPEN))
        return None
    give_head_start(call, other.then, breaker, cause)
    judged = JudgedCall(redirected, breaker, admission)
    await judged.run(clock.now(), cut_after=time_before_cut(call.remaining))
    return judged if judged.verdict == "usable" else None
