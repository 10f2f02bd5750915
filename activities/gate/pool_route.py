"""The way of a call through a pool: one executor after another, and only then the fallback."""

from __future__ import annotations

import asyncio
import dataclasses
from typing import Any

from tripgate.activities.fleet.breaker import Breaker, Ticket
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.circuit_route import (
    Noteworthy,
    admit,
    fall_back,
    is_last_chance,
    raise_error,
    skip,
    time_before_fallback,
    why,
)
from tripgate.activities.gate.judged_call import Call, Trial
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.retry_history import call_id
from tripgate.activities.pools.copy import PoolReplica
from tripgate.fallbacks.context import CIRCUIT_OPEN, NO_EXECUTOR, REFUSED
from tripgate.routing.pool import Executor, Pool


async def through_pool(call: Call, pool: Pool, now: float) -> Any:
    """The action's own circuit never trips here, but an operator can open or disable it."""
    runtime = call.runtime
    names, shadow = call.gate.names(call.input.args), runtime.is_shadow(call.gate)
    replica = runtime.pool(names, call.gate, pool)
    breaker = runtime.breaker(names, None, shadow)
    ticket = breaker.admit_at_once(now) or await admit(call, breaker)
    if not ticket.admitted:
        breaker.count_skip(shadow=shadow)
        if not shadow:
            return await skip(call, breaker, ticket)
    route = _Route(call, pool, replica, hands_off=shadow or ticket.disabled)
    try:
        if not replica.first_look.done():
            await asyncio.wait([replica.first_look], timeout=min(DEADLINE, call.remaining / 3))
        await route.run()
    finally:
        if ticket.admitted:
            breaker.finish(ticket, runtime.fleet.clock.now(), "good" if route.answered else "neutral")
    return await route.result(breaker, ticket)


class _Route:
    def __init__(self, call: Call, pool: Pool, replica: PoolReplica, *, hands_off: bool) -> None:
        self._call = call
        self._pool = pool
        self._replica = replica
        self._hands_off = hands_off
        self._passed: set[str] = set()
        self._trial: Trial | None = None
        self._executor: Executor | None = None
        self._ticket: Ticket | None = None
        self._anyone = hands_off
        limit = call.gate.max_attempts or call.runtime.defaults.threshold
        self._last_chance = call.info.attempt >= limit and is_last_chance(call, limit)

    @property
    def answered(self) -> bool:
        return self._trial is not None and self._trial.verdict == "usable" and self._trial.error is None

    async def run(self) -> None:
        call, clock = self._call, self._call.runtime.fleet.clock
        for _ in range(1 if self._hands_off else self._pool.tries):
            if not (admitted := await self._admit_next()):
                return
            executor, breaker, self._ticket = admitted
            trial = self._trial = Trial(call, breaker, self._ticket)
            self._executor, cut, started_at = executor, self._cut_after(), clock.now()
            try:
                await trial.run(started_at, executor, cut)
            finally:
                if trial.outcome != "neutral":
                    self._replica.count(executor.name, missed=trial.outcome == "failed")
            if trial.verdict == "usable" or trial.outcome == "neutral":
                return
            # The next executor would be blamed for running out of time that this one used up.
            if call.remaining < min(clock.now() - started_at, 1):
                return
            call.fair_deadline = False

    async def result(self, breaker: Breaker, own_ticket: Ticket) -> Any:
        call, trial, ticket = self._call, self._trial, self._ticket or own_ticket
        if trial is None or self._executor is None:
            if not self._replica.choose(call.input.args, set(), anyone=True):
                return await fall_back(call, why(breaker, ticket, NO_EXECUTOR, skipped=True))
            refused = dataclasses.replace(ticket, state="open", retry_after=self._replica.next_probe_in())
            return await fall_back(
                call, why(breaker, refused, CIRCUIT_OPEN, skipped=True, retry_after=refused.retry_after)
            )
        if self.answered or (self._hands_off and trial.error is None):
            return Noteworthy(Gated(trial.value, state=ticket.state, executor=self._executor.name))
        if self._hands_off and trial.error:
            raise trial.error
        if trial.verdict == "error" and trial.outcome == "neutral" and not trial.was_cut:
            raise_error(call, trial)
        if trial.verdict == "noop" and call.gate.on_noop == "retry" and not self._last_chance:
            raise_error(call, trial)
        reason = REFUSED if trial.verdict == "refused" else trial.signature
        return await fall_back(call, why(breaker, ticket, reason, retry_after=trial.retry_after))

    async def _admit_next(self) -> tuple[Executor, Breaker, Ticket] | None:
        call, replica = self._call, self._replica
        while True:
            executor = self._choose()
            if executor is None:
                if self._anyone or self._trial or self._pool.all_excluded == "fallback":
                    return None
                self._anyone, self._passed = True, set()
                continue
            self._passed.add(executor.name)
            breaker = replica.breaker(executor.name)
            ticket = breaker.admit_at_once(call.runtime.fleet.clock.now()) or await admit(call, breaker)
            if ticket.admitted or self._anyone:
                if not ticket.admitted and call.runtime.is_shadow(call.gate):
                    breaker.count_skip(shadow=True)
                return executor, breaker, ticket

    def _choose(self) -> Executor | None:
        """A retry prefers executors that have not failed it yet: one that hangs uses up a whole attempt."""
        call, choose = self._call, self._replica.choose
        if call.info.attempt > 1 and not self._hands_off:
            blamed = [
                key.executor for key in call.runtime.attempts.of(call_id(call.info)).blamed if key.executor
            ]
            if untried := choose(call.input.args, self._passed.union(blamed), anyone=self._anyone):
                return untried
        return choose(call.input.args, self._passed, anyone=self._anyone)

    def _cut_after(self) -> float | None:
        if self._hands_off:
            return None
        limits = [self._pool.try_timeout, time_before_fallback(self._call) if self._last_chance else None]
        return min((limit for limit in limits if limit is not None), default=None)
