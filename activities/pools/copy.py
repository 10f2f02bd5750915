"""This worker's copy of a pool: who is in it, how they are doing, and whom to call next."""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from temporalio.api.common.v1 import Memo

from tripgate.activities.background import within
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import DEADLINE, FleetConnection
from tripgate.activities.fleet.outbox import ReportTimer
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import REPORT_SIGNAL, CollectRequest, Ruling
from tripgate.routing.choice import Chooser
from tripgate.routing.pool import Executor, Pool
from tripgate.routing.protocol import POOL_MEMO, POOL_WORKFLOW, Declaration, PoolReport, PoolView, pool_id
from tripgate.routing.reputation import weight

_PROBE_CHECK_SECONDS = 0.1
_EXCLUDED_VIEW_SECONDS = 10


def pool_view(memo: Memo | None) -> PoolView | None:
    if memo is None or POOL_MEMO not in memo.fields:
        return None
    view: PoolView = _view_adapter().validate_json(memo.fields[POOL_MEMO].data)
    return view


@functools.cache
def _view_adapter() -> Any:
    """Temporal's converter would hold up the event loop on a pool of a thousand."""
    from pydantic import TypeAdapter

    return TypeAdapter(PoolView)


class PoolCopy:
    def __init__(
        self, fleet: FleetConnection, key: CircuitKey, pool: Pool, new_breaker: Callable[[str], Breaker]
    ) -> None:
        self.used_at = fleet.clock.now()
        self._fleet = fleet
        self._key = key
        self._id = pool_id(key.component, key.action)
        self._pool = pool
        self._new_breaker = new_breaker
        self._random = random.Random()
        self._view: PoolView | None = None
        self._revision: int | None = None
        self._members: dict[str, tuple[Executor, float]] = {}
        self._excluded: dict[str, Breaker] = {}
        self._choosers: tuple[Chooser, Chooser] | None = None  # Among the healthy, and among all.
        self._check_probes_at = 0.0
        self._calls: dict[str, tuple[int, int]] = {}
        self._unsent: PoolReport | None = None
        self._sending = asyncio.Lock()
        self._declared = False
        self._pace = ReportTimer(fleet, self._report)
        self._accept(None)
        self.first_look = fleet.tasks.spawn(self._look())

    def breaker(self, name: str) -> Breaker:
        breaker = self._new_breaker(name)
        breaker.on_change = breaker.on_change or functools.partial(self._health_changed, name, breaker)
        return breaker

    def choose(self, arguments: Sequence[Any], tried: set[str], *, anyone: bool = False) -> Executor | None:
        """A healthy executor, or one whose probe is due. `anyone` ignores health."""
        if self._choosers is None:
            members = self._members.values()
            self._choosers = Chooser(m for m in members if m[0].name not in self._excluded), Chooser(members)

        def allowed(executor: Executor) -> bool:
            return executor.name not in tried and self._pool.allows(executor, arguments)

        chosen = self._choosers[anyone].choose(self._random, allowed)
        return (self._excluded and not anyone and self._due_for_probe(chosen, allowed)) or chosen

    def next_probe_in(self) -> float | None:
        now = self._fleet.clock.now()
        waits = [breaker.local_circuit.deadline for breaker in self._excluded.values()]
        return min((max(0, at - now) for at in waits if at is not None), default=None)

    def count(self, name: str, *, missed: bool) -> None:
        good, misses = self._calls.get(name, (0, 0))
        self._calls[name] = (good + (not missed), misses + missed)
        if missed or self._pace.due_at is None:
            self._pace.schedule(self._reporters, soon=missed or not self._declared)

    def changed(self) -> None:
        self._fleet.tasks.spawn(self._look())

    def missed_news(self) -> None:
        self._fleet.lookups.add(self._look)

    def answer(self, roll_call: CollectRequest) -> None:
        return None

    def ruled(self, ruling: Ruling) -> None:
        pass

    def can_be_forgotten(self) -> bool:
        return False

    async def flush(self) -> None:
        with suppress(Exception):
            while self._calls or self._unsent:
                await self._send()

    @property
    def _reporters(self) -> int:
        return self._view.reporters if self._view else 0

    def _due_for_probe(self, chosen: Executor | None, allowed: Callable[[Executor], bool]) -> Executor | None:
        now = self._fleet.clock.now()
        if now < self._check_probes_at:
            return None
        any_due = False
        for name, breaker in self._excluded.items():
            if now - breaker.looked_at > _EXCLUDED_VIEW_SECONDS:  # In case its workflow was terminated.
                breaker.looked_at = now
                self._fleet.lookups.add(breaker.look_quietly)
            if name in self._members and breaker.probe_due:
                executor, any_due = self._members[name][0], True
                if (chosen is None or executor.tier <= chosen.tier) and allowed(executor):
                    return executor
        self._check_probes_at = now if any_due else now + _PROBE_CHECK_SECONDS
        return None

    def _health_changed(self, name: str, breaker: Breaker) -> None:
        self._check_probes_at = 0
        excluded = breaker.local_circuit.state != "closed" or bool(breaker.view and breaker.view.roll_call)
        if excluded != (name in self._excluded):
            self._choosers = None
            if excluded:
                self._excluded[name] = breaker
            else:
                del self._excluded[name]

    def _accept(self, view: PoolView | None) -> None:
        if view and self._view and view.revision < self._view.revision:
            return
        if self._view and not (view and view.declared):
            self._declared = False  # Its workflow started again from nothing.
        self._view, self._choosers = view, None
        members = {
            executor.name: (executor, weight(executor.stake, 100)) for executor in self._pool.executors
        }
        for member in view.members if view else ():
            executor = members[member.name][0] if member.name in members else None
            if member.joined is not None:
                meta = {**(executor.meta if executor else {}), **member.joined}
                executor = Executor(member.name, member.stake, tier=member.tier, meta=meta)
            elif executor and member.stake_set:
                executor = dataclasses.replace(executor, stake=member.stake)
            if executor and not member.deactivated:
                members[member.name] = executor, weight(executor.stake, member.reputation)
            else:
                members.pop(member.name, None)
        for name in view.left if view else ():
            members.pop(name, None)
        self._members = members

    async def _look(self) -> None:
        try:
            await within(DEADLINE, self._read())
        except Exception:
            asyncio.get_running_loop().call_later(DEADLINE, self.missed_news)

    async def _read(self) -> None:
        await self._fleet.following()
        memo = await self._fleet.gateway.memo(self._id)
        self._accept(pool_view(memo))
        self._revision = None if memo is None else self._view.revision if self._view else 0

    async def _report(self) -> None:
        if self._pace.seems_unheard(self._revision):
            with suppress(Exception):
                await within(DEADLINE, self._read())
        if self._pace.must_hold(revision := self._revision):
            self._pace.postpone(self._reporters)
            return
        try:
            await within(DEADLINE, self._send())
        except Exception:
            self._pace.schedule(self._reporters)
            return
        self._pace.sent(revision)
        if self._calls:
            self._pace.schedule(self._reporters)
        asyncio.get_running_loop().call_later(0.3, self.missed_news)

    async def _send(self) -> None:
        async with self._sending:
            self._pace.sending()
            fleet, pool = self._fleet, self._pool
            if self._unsent is None:
                executors = [
                    (executor.name, float(executor.stake), executor.tier) for executor in pool.executors
                ]
                declaration = None if self._declared else Declaration(executors, pool.epoch, pool.backstop)
                self._unsent = PoolReport(
                    fleet.reporter, next(fleet.sequence), self._calls, [*self._excluded], declaration
                )
                self._calls, self._declared = {}, True
            await fleet.gateway.signal_with_start(
                POOL_WORKFLOW, self._id, [self._key, None], REPORT_SIGNAL, self._unsent
            )
            self._unsent = None
