"""The callers whose circuits have a workflow, and the budgets that keep strangers from flooding Temporal."""

from __future__ import annotations

import asyncio
from collections import OrderedDict

from tripgate.activities.background import logger, within
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import View
from tripgate.circuits.sync.phases import Syncing
from tripgate.circuits.sync.request_budget import READ, Rank
from tripgate.circuits.sync.token_bucket import TokenBucket
from tripgate.door.local_callers import LocalCaller, LocalCallers, is_banned

_MAX_UNBANNED = 1000
_BACKLOG_SECONDS = 0.5


class SharedCircuits:
    def __init__(
        self, runtime: BreakerRegistry, component: str, policy: Policy, tallies: LocalCallers, most: int
    ) -> None:
        self.fleet = runtime.fleet
        self.component = component
        self.policy = policy
        self._runtime = runtime
        self._tallies = tallies
        self._most = most
        self._breakers: OrderedDict[str, Breaker] = OrderedDict()  # The least recently seen first.
        self._sharing: set[str] = set()
        # Apart, so that a flood of one kind leaves the others theirs.
        self._suspects, self._bans, self._probes = (
            TokenBucket(20, 0.1),
            TokenBucket(20, 1),
            TokenBucket(20, 5),
        )
        self._tidy_at = min(most, _MAX_UNBANNED)
        self._full_until = 0.0
        self._closed = False

    def get(self, identity: str) -> Breaker | None:
        if identity in self._breakers:
            self._breakers.move_to_end(identity)
        return self._breakers.get(identity)

    def offer(self, identity: str, tally: LocalCaller) -> None:
        """Give a caller a workflow if it is worth one. One that failed only once never is."""
        banned = tally.circuit.state == "open"
        if (
            not self.fleet.process.reachable
            or identity in self._sharing
            or not (banned or len(tally.failures) > 1)
        ):
            return
        if (self._bans if banned else self._suspects).take(self.fleet.clock.now()):
            self._sharing.add(identity)
            self.fleet.tasks.spawn(self._share(identity))

    async def share_backlog(self) -> None:
        """Offer again the bans that found the budget spent, or Temporal away."""
        while True:
            await asyncio.sleep(_BACKLOG_SECONDS)
            identity = self._tallies.most_persistent(self.fleet.clock.now())
            if identity and (tally := self._tallies.get(identity)):
                self.offer(identity, tally)

    def adopt(self, identity: str, view: View | None, *, exact: bool = True) -> None:
        """Follow a caller's workflow from now on, and hand it the failures seen so far."""
        breaker = self._breakers.get(identity)
        if breaker is None:
            if self._closed or not (self._make_room() or _by_operator(view)):
                return
            breaker = self._runtime.breaker((self.component, identity), self.policy, self._runtime.shadow)
            breaker.pins += 1  # Only `_drop` may forget it.
            breaker.replica.reporting.at_door = True  # Or a caller could turn its requests into reads.
            breaker.replica.probe_budget = self._probes
            self._breakers[identity] = breaker
        breaker.adopt(view, exact=exact)
        tally, status = self._tallies.pop(identity), breaker.status
        if tally and tally.circuit.state != "half-open" and status.state == "closed":
            reset_at = (status.changed_at or 0) - self.fleet.process.server_ahead
            for at, failure in tally.failures:
                if at > reset_at:
                    breaker.record(at, "failed", failure)

    async def admit(self, identity: str, breaker: Breaker, now: float, lease: float) -> Admission | None:
        """Only a caller whose cooldown is over can wait on Temporal. None lets it in uncounted."""
        replica, local = breaker.replica, breaker.local_circuit
        may_wait = local.state != "closed" and not is_banned(local, now) and not replica.held.asking
        if may_wait and not breaker.cut_off:
            may_wait = isinstance(replica.sync.phase, Syncing) or replica.probe_is_due(now)
            if may_wait and not self._probes.allows(now):
                return None
        return breaker.admit_at_once(now) or await breaker.admit(DEADLINE + 0.1 if may_wait else 0, lease)

    def close(self) -> None:
        """The breakers stay with the fleet, which sends their last reports."""
        self._closed = True
        while self._breakers:
            self._breakers.popitem()[1].pins -= 1

    async def _share(self, identity: str) -> None:
        try:
            await self.fleet.chores.turn(READ, Rank.URGENT)
            view = await within(DEADLINE, self.fleet.gateway.view(CircuitKey(self.component, identity)))
        except Exception:
            logger.debug("A caller's circuit could not be read, so it stays in this process", exc_info=True)
        else:
            self.adopt(identity, view)
        finally:
            self._sharing.discard(identity)

    def _make_room(self) -> bool:
        """Drops the least recently seen in batches, as finding them takes a pass over the table."""
        now, size = self.fleet.clock.now(), len(self._breakers)
        if size >= self._tidy_at and now >= self._full_until:
            spare = [identity for identity, breaker in self._breakers.items() if not _matters(breaker, now)]
            for identity in spare[
                : max(0, len(spare) - _MAX_UNBANNED * 9 // 10, size - self._most * 9 // 10)
            ]:
                self._drop(identity)
            self._tidy_at = min(self._most, len(self._breakers) + _MAX_UNBANNED // 10)
            self._full_until = now + 1 if len(self._breakers) >= self._most else 0
        return len(self._breakers) < self._most

    def _drop(self, identity: str) -> None:
        breaker = self._breakers.pop(identity)
        breaker.pins -= 1
        if not breaker.pins:
            self.fleet.unfollow(breaker.key.workflow_id)


def _by_operator(view: View | None) -> bool:
    if view is None:
        return False
    status = view.status
    return bool(status.disabled or status.override or (status.state == "open" and status.changed_by))


def _matters(breaker: Breaker, now: float) -> bool:
    return is_banned(breaker.local_circuit, now) or _by_operator(breaker.replica.link.view)
