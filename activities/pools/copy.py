"""This worker's copy of a pool: who is in it, how they are doing, and whom to call next."""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import random
from collections.abc import Callable, Sequence
from typing import Any

from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.fleet.driver import Driver
from tripgate.activities.pools.commands import pool_view
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import REPORT_SIGNAL
from tripgate.routing.choice import Chooser
from tripgate.routing.follower import PoolFollower
from tripgate.routing.pool import Executor, Pool
from tripgate.routing.protocol import POOL_WORKFLOW, PoolReport, PoolView, pool_id
from tripgate.routing.reputation import weight

_PROBE_CHECK_SECONDS = 0.1
_EXCLUDED_VIEW_SECONDS = 10


class PoolCopy(Driver):
    def __init__(
        self,
        fleet: FleetConnection,
        key: CircuitKey,
        pool: Pool,
        new_breaker: Callable[[str], Breaker],
        *,
        is_shown: bool,
    ) -> None:
        self._excluded: dict[str, Breaker] = {}
        self.follower = PoolFollower(
            fleet.process, pool, self._excluded, self._is_displaced, is_wanted=is_shown
        )
        super().__init__(fleet, self.follower)
        # The executors' circuits that this copy watches. None once the copy is forgotten.
        self._breakers: dict[str, Breaker] | None = {}
        self._key = key
        self._id = pool_id(key.component, key.action)
        self._pool = pool
        self._new_breaker = new_breaker
        self._excluded_at: dict[str, float] = {}
        self._members: dict[str, tuple[Executor, float]] = {}
        self._chooser: Chooser | None = None
        self._check_probes_at = 0.0
        self.first_look: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._show(None)
        self.changed()

    def breaker(self, name: str) -> Breaker:
        breaker = self._new_breaker(name)
        if self._breakers is not None and name not in self._breakers:
            self._breakers[name] = breaker
            breaker.on_change = functools.partial(self._health_changed, name, breaker)
            breaker.on_change()
        return breaker

    def close(self) -> None:
        super().close()
        for breaker in (self._breakers or {}).values():
            breaker.on_change = None
        self._breakers = None

    @property
    def is_at_rest(self) -> bool:
        return super().is_at_rest and not self._excluded

    def choose(
        self, seed: str, arguments: Sequence[Any], tried: set[str], *, anyone: bool = False
    ) -> Executor | None:
        """A healthy executor, or one whose probe is due. `anyone` ignores health."""

        def allowed(executor: Executor) -> bool:
            return executor.name not in tried and self._pool.allows(executor, arguments)

        chosen = self._draw(seed, lambda it: (anyone or it.name not in self._excluded) and allowed(it))
        return (self._excluded and not anyone and self._due_for_probe(chosen, allowed)) or chosen

    def first_choices(self, seed: str, arguments: Sequence[Any], count: int, age: float) -> list[str]:
        """Whom any worker would have chosen, in order, for a call that began `age` seconds ago."""
        began = self.fleet.clock.now() - age
        names: list[str] = []

        def allowed(executor: Executor) -> bool:
            was_healthy = self._excluded_at.get(executor.name, began) >= began
            return was_healthy and executor.name not in names and self._pool.allows(executor, arguments)

        while len(names) < count and (executor := self._draw(seed, allowed)):
            names.append(executor.name)
        return names

    def _draw(self, seed: str, allowed: Callable[[Executor], bool]) -> Executor | None:
        """Among all members, so that one's exclusion leaves a seed's order of the others as it was."""
        self._chooser = self._chooser or Chooser(self._members.values())
        return self._chooser.choose(random.Random(seed), allowed)

    def next_probe_in(self) -> float | None:
        now = self.fleet.clock.now()
        waits = [breaker.local_circuit.deadline for breaker in self._excluded.values()]
        return min((max(0, at - now) for at in waits if at is not None), default=None)

    def count(self, name: str, *, missed: bool) -> None:
        if self.follower.count(self.fleet.clock.now(), name, missed):
            self.run()

    def run(self) -> None:
        super().run()
        link = self.follower.link
        if link.view is not self._view:
            self._show(link.view)
        if not self.first_look.done() and not (link.reader.in_flight and self.fleet.process.reachable):
            self.first_look.set_result(None)

    def _is_displaced(self, name: str) -> bool:
        circuit = dataclasses.replace(self._key, executor=name).workflow_id
        return self.fleet.gateway.address(circuit) != circuit

    def _due_for_probe(self, chosen: Executor | None, allowed: Callable[[Executor], bool]) -> Executor | None:
        now = self.fleet.clock.now()
        if now < self._check_probes_at:
            return None
        any_due = False
        for name, breaker in self._excluded.items():
            breaker.refresh_if_older(_EXCLUDED_VIEW_SECONDS)  # In case its workflow was terminated.
            if name in self._members and breaker.replica.probe_is_due(now):
                executor, any_due = self._members[name][0], True
                if (chosen is None or executor.tier <= chosen.tier) and allowed(executor):
                    return executor
        self._check_probes_at = now if any_due else now + _PROBE_CHECK_SECONDS
        return None

    def _health_changed(self, name: str, breaker: Breaker) -> None:
        self._check_probes_at, view = 0, breaker.replica.link.view
        # The executor has failed on some worker, and its misses must be weighed against all good calls.
        if view:
            self.follower.is_wanted = True
        excluded = breaker.local_circuit.state != "closed" or bool(view and view.roll_call)
        if excluded != (name in self._excluded):
            if excluded:
                self._excluded[name], self._excluded_at[name] = breaker, self.fleet.clock.now()
            else:
                del self._excluded[name], self._excluded_at[name]

    def _show(self, view: PoolView | None) -> None:
        self._view, self._chooser = view, None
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

    async def _read(self) -> tuple[PoolView | None, bool]:
        memo, idle = await self.fleet.gateway.read(self._id)
        if memo is None:
            return None, False
        view = await pool_view(self.fleet.gateway, self._id, memo, spend=self.fleet.spend)
        return view or PoolView(self._key.component, self._key.action), idle  # No worker has run it yet.

    async def _send(self, reports: list[PoolReport]) -> bool:
        await self.fleet.gateway.signal_with_start(
            POOL_WORKFLOW, self._id, [self._key, None], REPORT_SIGNAL, reports[0]
        )
        return True
