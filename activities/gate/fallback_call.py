"""Runs a gate's fallback function, under the activity's own timeouts."""

from __future__ import annotations

import asyncio
import contextvars
import inspect
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from temporalio import activity
from temporalio.exceptions import CancelledError

from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.fallback_fit import fitted_result
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.review import open_review
from tripgate.activities.sdk_internals import definition_of
from tripgate.fallbacks.context import Why, current_why
from tripgate.fallbacks.deferred import NOTHING, ReviewRequest
from tripgate.fallbacks.errors import Unavailable
from tripgate.fallbacks.second_model import is_instant

_CANCEL_CHECK_SECONDS = 0.25

# Threads start on demand, so the worker's activity slots are the bound. The worker's own executor would not do:
# in an outage it is full of calls that hang.
_THREADS = ThreadPoolExecutor(100_000, "tripgate-fallback")


class EarlyFallback(NamedTuple):
    """The user's own fallback, started beside a late last attempt so that neither has to give up its time."""

    why: Why
    task: asyncio.Task[Any]

    def drop(self) -> None:
        self.task.cancel()
        # Reading its error keeps asyncio from logging it.
        self.task.add_done_callback(lambda task: task.cancelled() or task.exception())


def start_early(attempt: Attempt, fallback: Callable[..., Any], why: Why) -> EarlyFallback:
    return EarlyFallback(why, asyncio.create_task(_call(attempt, fallback, why)))


async def call_fallback(
    attempt: Attempt, fallback: Callable[..., Any], why: Why, early: EarlyFallback | None
) -> Any:
    """The value of one that started early is used only for the reason that it was told."""
    if early and early.why != why:
        early.drop()
        early = None
    if attempt.heartbeats and attempt.heartbeats.watch and not is_instant(fallback):
        attempt.heartbeats.watch.restart()
    running = early.task if early else _call(attempt, fallback, why)
    if not attempt.input.executor:
        return await running
    # The SDK never cancels the task of a sync activity, so a fallback that hung there would keep its slot.
    task = asyncio.ensure_future(running)
    try:
        while not (await asyncio.wait([task], timeout=_CANCEL_CHECK_SECONDS))[0]:
            if activity.is_cancelled():
                raise CancelledError
        return task.result()
    finally:
        task.cancel()


async def degraded_result(attempt: Attempt, why: Why, value: object, unusable: object) -> Gated[Any]:
    """What the caller gets for a fallback's value. `unusable` is the model's result, if it returned one."""
    facts: Gated[Any] = facts_for(why)
    definition = definition_of(attempt.input.fn)
    returns = definition and definition.returns
    if isinstance(value, ReviewRequest):
        review = await open_review(attempt.registry.fleet.gateway, why, value.detail, returns)
        if value.meanwhile is NOTHING:
            raise Unavailable(why, {"wait": "review", "review": review, "max_wait": value.max_wait})
        facts, value = replace(facts, review=review), value.meanwhile
    return replace(
        facts, value=fitted_result(attempt.gate, why, value, attempt.input.args, returns, unusable)
    )


def facts_for(why: Why) -> Gated[Any]:
    return Gated(
        None,
        degraded=True,
        skipped=why.skipped,
        reason=why.reason,
        state=why.state,
        retry_after=why.retry_after,
    )


async def _call(attempt: Attempt, fallback: Callable[..., Any], why: Why) -> Any:
    function, arguments = attempt.input.fn, attempt.input.args
    if attempt.gate.fallback_takes_self:
        arguments = [getattr(function, "__self__", function), *arguments]
    if attempt.heartbeats:
        attempt.heartbeats.allow_from_any_thread(attempt.sdk)
    token = current_why.set(why)
    try:
        return await call_users(fallback, arguments)
    finally:
        current_why.reset(token)


async def call_users(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """A sync function runs in a thread, as it may block."""
    if inspect.iscoroutinefunction(function):
        value = function(*arguments)
    else:
        run = contextvars.copy_context().run
        value = await asyncio.get_running_loop().run_in_executor(_THREADS, run, function, *arguments)
    return await value if inspect.isawaitable(value) else value
