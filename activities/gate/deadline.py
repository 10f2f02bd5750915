"""Keeps the time of one call to a model, and cuts it when the budget says so."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from typing import Any

from temporalio import activity

from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.heartbeats import HeartbeatWatch
from tripgate.activities.gate.spares import Seat
from tripgate.circuits.calls.budget import (
    AFTER_TIMEOUT,
    HEARTBEAT,
    Cut,
    cut_for,
    frees_its_slot,
    whole_attempt,
)
from tripgate.circuits.calls.results import Limit, TimedOut

_LONG_SILENCE = 0.75  # Of the heartbeat timeout.
_TIME_TO_CONFIRM = 1.0
_TIME_TO_START_A_SPARE = 10.0
_QUEUE_CHECK_SECONDS = 0.1


def first_look(attempt: Attempt, target: Target, now: float, models_after: int) -> float:
    """The seconds for which a call that starts now needs no `Deadline`."""
    info = attempt.info
    is_simple = target.role == "model" and not (info.schedule_to_close_timeout or info.heartbeat_timeout)
    if is_simple and not models_after:  # This spares most calls a budget.
        return attempt.arrived + whole_attempt(info) / 4 - now
    silence = info.heartbeat_timeout.total_seconds() / 2 if info.heartbeat_timeout else math.inf
    return min(
        (attempt.budget.deadline - now) / (2 + 2 * models_after), silence, _try_timeout(attempt, target)
    )


class Deadline:
    def __init__(self, attempt: Attempt, target: Target, seat: Seat | None, began: float) -> None:
        self._attempt, self._target, self._seat, self._began = attempt, target, seat, began
        self._calling: asyncio.Task[Any] | None = None
        self._watchers: list[asyncio.Task[None]] = []
        self._cut: TimedOut | None = None

    def watch(
        self,
        calling: asyncio.Task[Any] | None,
        models_after: int,
        on_late: Callable[[Target], None],
        on_overdue: Callable[[TimedOut], None],
    ) -> None:
        """`on_late` is for a call that is late on a last attempt.

        `on_overdue` is for one that Temporal times out, since nothing else would tell its circuit of a hang.
        """
        self._calling = calling
        watchers = [self._watch_clock(models_after, on_late, on_overdue)]
        if self._target.mode == "enforce":
            if self._seat and (cut := self._planned_cut(models_after)):
                watchers.append(self._prepare_spare(self._seat, cut))
            if watch := self._heartbeat_watch:
                watchers.append(self._watch_heartbeats(watch, on_overdue))
            if (try_timeout := _try_timeout(self._attempt, self._target)) < math.inf:
                watchers.append(self._watch_try(try_timeout))
        self._watchers = list(map(asyncio.create_task, watchers))

    def end(self) -> TimedOut | None:
        """Returns the cut, if there was one and nothing else has cancelled the call."""
        calling, self._calling = self._calling, None
        while self._watchers:
            self._watchers.pop().cancel()
        return self._cut if self._cut and calling and not calling.uncancel() else None

    def timed_out(self, error: BaseException | None = None) -> TimedOut:
        """For an attempt that Temporal has timed out."""
        return TimedOut("attempt over", self._missed(self._attempt.budget.deadline), error)

    def was_short(self) -> bool:
        """Whether the call has had less time than good calls take, so that its timeout says nothing."""
        now = self._attempt.now()
        waited = min(now, self._attempt.budget.deadline) - self._began
        if watch := self._heartbeat_watch:  # A worker learns of a missed heartbeat some seconds late.
            waited -= max(0, min(waited, watch.silence) - watch.timeout)
        return self._target.breaker.durations.excuses(waited, now)

    async def _watch_clock(
        self, models_after: int, on_late: Callable[[Target], None], on_overdue: Callable[[TimedOut], None]
    ) -> None:
        if self._target.mode == "enforce" and (cut := await self._confirmed_cut(models_after, on_late)):
            await self._sleep_until(cut.at)
            if self._stop(cut.limit, lambda: self._missed(cut.at)):
                return
        await self._sleep_until(self._attempt.budget.deadline - 0.02)  # Before any cancellation arrives.
        on_overdue(self.timed_out())

    async def _confirmed_cut(self, models_after: int, on_late: Callable[[Target], None]) -> Cut | None:
        budget, cut = self._attempt.budget, self._planned_cut(models_after)
        is_last = cut is not None and cut.limit == "last attempt"
        at = cut.at if cut and is_last else budget.last_moment
        if is_last and at == budget.last_moment:
            await self._sleep_until(budget.share_ends_at(2, self._target.breaker.durations, self._began))
            on_late(self._target)
        if is_last or budget.is_stale or budget.options.retry_policy is None:
            await self._sleep_until(at - min(_TIME_TO_CONFIRM, (at - self._began) / 4))
            await self._attempt.confirm_options(by=at)
        return cut if self._attempt.budget is budget else self._planned_cut(models_after)

    def _planned_cut(self, models_after: int) -> Cut | None:
        return cut_for(
            self._attempt.budget,
            self._target.role,
            self._target.breaker.durations,
            self._began,
            models_after=models_after,
            is_sync=self._seat is not None,
        )

    async def _prepare_spare(self, seat: Seat, cut: Cut) -> None:
        await self._sleep_until(max((self._began + cut.at) / 2, cut.at - _TIME_TO_START_A_SPARE))
        seat.prepare_spare(self._attempt.input.fn)

    async def _watch_heartbeats(self, watch: HeartbeatWatch, on_overdue: Callable[[TimedOut], None]) -> None:
        attempt, role = self._attempt, self._target.role
        while True:
            await self._until_silent(watch, _LONG_SILENCE * watch.timeout)
            left = watch.timeout - watch.silence
            if is_owed := attempt.budget.owes_a_result(role, HEARTBEAT, attempt.now() + left):
                watch.put_off_timeout()  # The model keeps all its time, and the attempt outlives it.
            await asyncio.sleep(left if is_owed else left + AFTER_TIMEOUT)
            if watch.silence >= watch.timeout:
                break
        if is_owed or frees_its_slot(role, self._seat is not None):
            limit: Limit = "last attempt" if is_owed else "attempt over"
            if self._stop(limit, lambda: self._reached_model() and not self.was_short()):
                return
        if any(each.admission.probe for each in self._target.admitted_by):
            # A thread that hangs would hold the probe until the attempt's other timeouts.
            counts = self._reached_model() and not (self.was_short() or is_interrupted())
            on_overdue(TimedOut("attempt over", counts))

    async def _watch_try(self, try_timeout: float) -> None:
        began, seat = self._began, self._seat
        while seat and not seat.has_started:  # Waiting for a thread is not the executor's time.
            await asyncio.sleep(_QUEUE_CHECK_SECONDS)
            began = self._attempt.now()
        await self._sleep_until(began + try_timeout)
        while seat and 0 < seat.ran_for < try_timeout:
            await asyncio.sleep(try_timeout - seat.ran_for)
        self._stop("try timeout", lambda: seat is None or seat.ran_for > 0)

    def _stop(self, limit: Limit, counts: Callable[[], bool]) -> bool:
        if self._cut is None and self._calling:
            if self._seat and not self._seat.cut(self._attempt.input.fn):
                return False
            self._cut = TimedOut(limit, counts() and not is_interrupted())
            self._calling.cancel()
        return True

    def _missed(self, until: float) -> bool:
        """Whether the model is to blame for not having answered by then."""
        had_time = self._attempt.budget.is_fair(self._began, until) and self._reached_model()
        return had_time and not is_interrupted() and not self.was_short()

    def _reached_model(self) -> bool:
        return self._seat is None or self._seat.ran_for >= 0.9 * (self._attempt.now() - self._began)

    async def _sleep_until(self, at: float) -> None:
        await asyncio.sleep(at - self._attempt.now())

    async def _until_silent(self, watch: HeartbeatWatch, seconds: float) -> None:
        while watch.silence < seconds:
            await asyncio.sleep(seconds - watch.silence)

    @property
    def _heartbeat_watch(self) -> HeartbeatWatch | None:
        return self._attempt.heartbeats.watch if self._attempt.heartbeats else None


def _try_timeout(attempt: Attempt, target: Target) -> float:
    pool = attempt.gate.pool
    return (pool and target.executor and pool.try_timeout) or math.inf


def is_interrupted() -> bool:
    """Whether something other than the model is ending this activity."""
    details = activity.cancellation_details()
    return activity.is_worker_shutdown() or (activity.is_cancelled() and not (details and details.timed_out))
