"""The way of a call through a pool: one executor after another, and only then the fallback."""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any

from temporalio.exceptions import ApplicationError

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.circuit_route import reason_to_fall_back
from tripgate.activities.gate.fallback_route import admit, fall_back, give_head_start, skip, why
from tripgate.activities.gate.judged_call import TIMED_OUT
from tripgate.activities.gate.last_attempt import time_before_cut, time_before_head_start
from tripgate.activities.gate.pool_try import Try, forget, let_finish
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.retry_history import call_id
from tripgate.activities.pools.copy import PoolCopy
from tripgate.activities.pools.lanes import Lane, lane_on
from tripgate.fallbacks.context import CIRCUIT_OPEN, NO_EXECUTOR
from tripgate.routing.pool import Executor, Pool

# A hung try is left this long after Temporal timed its attempt out, or it would keep the slot from the retry.
_AFTER_TIMEOUT = 0.5
_MOST_AVOIDED = 20


async def through_pool(call: Attempt, pool: Pool, now: float) -> Gated[Any]:
    """The action's own circuit never trips here, but an operator can open or disable it."""
    registry = call.registry
    names, shadow = call.gate.names(call.input.args), registry.is_shadow(call.gate)
    replica = registry.pool(names, call.gate, pool)
    breaker = registry.breaker(names, None, shadow)
    admission = breaker.admit_at_once(now) or await admit(call, breaker)
    if not admission.admitted:
        breaker.count_skip(shadow=shadow)
        if not shadow:
            return await skip(call, breaker, admission)
    call.limit_to(call.gate.max_attempts or registry.defaults.threshold, shadow or admission.disabled)
    if is_last := call.must_not_time_out(breaker, registry.fleet.clock.now()):
        give_head_start(call, call.gate.fallback, breaker, why(breaker, admission, TIMED_OUT))
    route = _Route(call, pool, replica, is_last=is_last)
    try:
        if not replica.first_look.done():
            await asyncio.wait([replica.first_look], timeout=min(DEADLINE, call.remaining / 3))
        await route.run()
        if route.answered:
            breaker.durations.add(registry.fleet.clock.now() - now)
    finally:
        if admission.admitted:
            breaker.finish(admission, registry.fleet.clock.now(), "good" if route.answered else "neutral")
    return await route.result(breaker, admission)


class _Route:
    def __init__(self, call: Attempt, pool: Pool, replica: PoolCopy, *, is_last: bool) -> None:
        self._call = call
        self._pool = pool
        self._replica = replica
        self._clock = call.registry.fleet.clock
        self._seed = call_id(call.info)
        self._passed: set[str] = set()
        self._anyone = call.hands_off
        self._is_last = is_last
        self._tries: list[Try] = []
        self._tries_left = pool.tries
        self._running: dict[asyncio.Task[None], Try] = {}
        self._ended: Try | None = None  # The try whose end is the call's.
        self._late_at: float | None = None  # When the next executor starts beside the running ones.
        left = call.remaining
        self._cut_at = self._clock.now() + (time_before_cut(left) if is_last else left + _AFTER_TIMEOUT)

    @property
    def answered(self) -> bool:
        return self._ended is not None and self._ended.answered

    async def run(self) -> None:
        if self._call.hands_off:
            if admitted := await self._admit_next():
                workers = self._call.input.executor
                lane = lane_on(workers, may_spare=False) if workers else None
                self._ended = Try(self._call, *admitted, lane)
                await self._ended.run(self._replica, None)
            return
        try:
            await self._start_next()
            while self._running and not await self._is_settled():
                pass
        finally:
            for task, outrun in self._running.items():
                if self.answered and not (outrun.lane and math.isinf(outrun.lane.waited())):
                    let_finish(task)
                else:
                    task.cancel()
                    forget(task)

    async def _is_settled(self) -> bool:
        """Waits until a try ends or is late, and starts the next one if that is called for."""
        patience = None if self._late_at is None else self._late_at - self._clock.now()
        try:
            done, _ = await asyncio.wait(self._running, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            # The activity's own code decides what its cancellation comes to.
            self._tries_left, self._late_at = 0, None
            if not [task for task in self._running if task.cancel()]:
                raise
            return False
        for task, ended in list(self._running.items()):
            if task not in done:
                continue
            is_oldest = task is next(iter(self._running))
            del self._running[task]
            task.result()
            self._ended = ended
            if ended.answered or (ended.settles_the_call and is_oldest):
                return True
            took = self._clock.now() - ended.started_at
            if ended.settles_the_call or self._call.remaining < min(took, 1):
                self._tries_left = 0
            elif ended.lane and ended.lane.never_ran:
                self._passed.discard(ended.executor.name)
                self._tries_left += 1
        newest_ended = self._tries[-1] not in self._running.values()
        if newest_ended or not done:
            await self._start_next()
        return False

    async def _start_next(self) -> None:
        call, self._late_at = self._call, None
        if not self._tries_left or (self._tries and self._clock.now() >= self._cut_at):
            return
        if self._tries and not self._choose():
            return
        lane = self._next_lane()
        admitted = None
        try:
            if lane:
                with call.pulse.kept() if call.pulse and self._tries else nullcontext():
                    await lane.warm_up(call.input.fn, call.remaining / 2)
            admitted = await self._admit_next()
        finally:
            if lane and not admitted:
                lane.close()
        if not admitted:
            return
        in_a_process = lane is not None and not isinstance(lane, ThreadPoolExecutor)
        started = Try(call, *admitted, lane, beside_a_process=in_a_process and bool(self._running))
        call.fair_deadline = False  # The next one is not to blame for time that this one used up.
        self._tries.append(started)
        self._tries_left -= 1
        # An attempt that will be repeated may wait for its first choice. Any other cannot afford to.
        if self._tries_left and (self._is_last or call.info.attempt > 1):
            self._late_at = started.started_at + time_before_head_start(call.remaining, admitted[1].durations)
        cut_after = min(self._cut_at - started.started_at, self._pool.try_timeout or math.inf)
        has_successor = bool(call.pulse and (self._running or (self._tries_left and self._choose())))
        running = started.run(self._replica, cut_after, has_successor=has_successor)
        self._running[asyncio.create_task(running)] = started

    def _next_lane(self) -> Lane | None:
        if (workers := self._call.input.executor) is None:
            return None
        stuck = [each.lane for each in self._tries if each.lane and each.lane.is_stuck]
        for lane in stuck:
            lane.overdue()
        return lane_on(workers, after_stuck=bool(stuck))

    async def result(self, breaker: Breaker, own_admission: Admission) -> Gated[Any]:
        call, ended = self._call, self._ended
        if ended is None:
            if not self._replica.choose(self._seed, call.input.args, set(), anyone=True):
                return await fall_back(call, why(breaker, own_admission, NO_EXECUTOR, skipped=True))
            wait = self._replica.next_probe_in()
            refused = dataclasses.replace(own_admission, state="open", retry_after=wait)
            return await fall_back(call, why(breaker, refused, CIRCUIT_OPEN, skipped=True, retry_after=wait))
        judged, admission = ended.judged, ended.admission
        if judged.was_cut and not self._is_last and call.remaining < 0:
            raise ApplicationError("No executor answered before the attempt timed out", type=TIMED_OUT)
        # Other executors have had their turn at a failure, so the activity is not tried again for one.
        reason = reason_to_fall_back(call, judged, breaker, retry_failure=False)
        if reason is None:
            return Gated(judged.value, state=admission.state, executor=ended.executor.name)
        return await fall_back(call, why(breaker, admission, reason, retry_after=judged.retry_after))

    async def _admit_next(self) -> tuple[Executor, Breaker, Admission] | None:
        call, replica = self._call, self._replica
        while True:
            executor = self._choose()
            if executor is None:
                if self._anyone or self._tries or self._pool.all_excluded == "fallback":
                    return None
                self._anyone, self._passed = True, set()
                continue
            self._passed.add(executor.name)
            breaker = replica.breaker(executor.name)
            admission = breaker.admit_at_once(call.registry.fleet.clock.now()) or await admit(call, breaker)
            if admission.admitted or self._anyone:
                if not admission.admitted and call.registry.is_shadow(call.gate):
                    breaker.count_skip(shadow=True)
                return executor, breaker, admission

    def _choose(self) -> Executor | None:
        call, choose = self._call, self._replica.choose
        if call.info.attempt > 1 and not call.hands_off:
            avoided = self._passed | self._tried_before
            if untried := choose(self._seed, call.input.args, avoided, anyone=self._anyone):
                return untried
        return choose(self._seed, call.input.args, self._passed, anyone=self._anyone)

    @functools.cached_property
    def _tried_before(self) -> set[str]:
        """Who used up the earlier attempts. Those of other workers are worked out from the call's seed."""
        call, earlier = self._call, self._call.info.attempt - 1
        blamed = {key.executor for key in call.registry.attempts.of(self._seed).blamed if key.executor}
        if len(blamed) >= earlier:
            return blamed
        age = (call.info.started_time - call.info.scheduled_time).total_seconds()
        count = min(earlier, _MOST_AVOIDED)
        return blamed.union(self._replica.first_choices(self._seed, call.input.args, count, age))
