"""The way of a call through a pool: one executor after another, and only then the fallback."""

from __future__ import annotations

import asyncio
import dataclasses
from typing import Any

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.circuit_route import reason_to_fall_back
from tripgate.activities.gate.fallback_route import admit, fall_back, give_head_start, skip, why
from tripgate.activities.gate.judged_call import TIMED_OUT, JudgedCall
from tripgate.activities.gate.last_attempt import time_before_cut
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.retry_history import call_id
from tripgate.activities.pools.copy import PoolCopy
from tripgate.fallbacks.context import CIRCUIT_OPEN, NO_EXECUTOR
from tripgate.routing.pool import Executor, Pool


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
        self._hands_off = call.hands_off
        self._passed: set[str] = set()
        self._judged: JudgedCall | None = None
        self._executor: Executor | None = None
        self._admission: Admission | None = None
        self._anyone = call.hands_off
        self._is_last = is_last

    @property
    def answered(self) -> bool:
        return self._judged is not None and self._judged.verdict == "usable" and self._judged.error is None

    async def run(self) -> None:
        call, clock = self._call, self._call.registry.fleet.clock
        for _ in range(1 if self._hands_off else self._pool.tries):
            if not (admitted := await self._admit_next()):
                return
            executor, breaker, self._admission = admitted
            judged = self._judged = JudgedCall(call, breaker, self._admission)
            self._executor, cut, started_at = executor, self._cut_after(), clock.now()
            try:
                await judged.run(started_at, executor, cut)
            finally:
                if judged.outcome != "neutral" and not judged.excused:
                    self._replica.count(executor.name, missed=judged.outcome == "failed")
            if judged.verdict == "usable" or judged.outcome == "neutral":
                return
            # The next executor would be blamed for running out of time that this one used up.
            if call.remaining < min(clock.now() - started_at, 1):
                return
            call.fair_deadline = False

    async def result(self, breaker: Breaker, own_admission: Admission) -> Gated[Any]:
        call, judged, admission = self._call, self._judged, self._admission or own_admission
        if judged is None or self._executor is None:
            if not self._replica.choose(call.input.args, set(), anyone=True):
                return await fall_back(call, why(breaker, admission, NO_EXECUTOR, skipped=True))
            refused = dataclasses.replace(admission, state="open", retry_after=self._replica.next_probe_in())
            return await fall_back(
                call, why(breaker, refused, CIRCUIT_OPEN, skipped=True, retry_after=refused.retry_after)
            )
        # Other executors have had their turn at a failure, so the activity is not tried again for one.
        reason = reason_to_fall_back(call, judged, breaker, retry_failure=False)
        if reason is None:
            return Gated(judged.value, state=admission.state, executor=self._executor.name)
        return await fall_back(call, why(breaker, admission, reason, retry_after=judged.retry_after))

    async def _admit_next(self) -> tuple[Executor, Breaker, Admission] | None:
        call, replica = self._call, self._replica
        while True:
            executor = self._choose()
            if executor is None:
                if self._anyone or self._judged or self._pool.all_excluded == "fallback":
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
        """A retry prefers executors that have not failed it yet: one that hangs uses up a whole attempt."""
        call, choose = self._call, self._replica.choose
        if call.info.attempt > 1 and not self._hands_off:
            blamed = [
                key.executor for key in call.registry.attempts.of(call_id(call.info)).blamed if key.executor
            ]
            if untried := choose(call.input.args, self._passed.union(blamed), anyone=self._anyone):
                return untried
        return choose(call.input.args, self._passed, anyone=self._anyone)

    def _cut_after(self) -> float | None:
        if self._hands_off:
            return None
        limits = [self._pool.try_timeout, time_before_cut(self._call.remaining) if self._is_last else None]
        return min((limit for limit in limits if limit is not None), default=None)
