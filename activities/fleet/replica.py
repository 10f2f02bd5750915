"""This worker's copy of one circuit, kept in step with the workflow or run alone when cut off from it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context

from tripgate.activities.background import logger, wait_at_most, within
from tripgate.activities.fleet.connection import DEADLINE, FleetConnection
from tripgate.activities.fleet.outbox import Outbox
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync.protocol import CollectRequest, Ruling
from tripgate.circuits.sync.reports import ReportEnvelope

_FIRST_PAUSE = 0.01
_LONGEST_PAUSE = 0.1
_RULING_SECONDS = 0.04
_CALM_SECONDS = 0.5


class Replica:
    """Work with the circuit's workflow happens in rounds: report if asked to, then read until all is settled.

    `guard` is the same state machine as the workflow's, fed with this worker's outcomes alone. Its alarm
    starts a round, and while the worker is cut off it decides.
    """

    __slots__ = (
        *("_awaited", "_calm_until", "_heard", "_must_report", "_offered", "_roll_call", "_round", "_wake"),
        *(
            "_wanted",
            "cut_off",
            "fleet",
            "local_circuit",
            "key",
            "looked_at",
            "on_change",
            "outbox",
            "settled",
        ),
        *("_released", "_ruling", "in_flight", "stale", "used_at", "view"),
    )

    def __init__(self, fleet: FleetConnection, key: CircuitKey, policy: Policy, shadow: bool) -> None:
        self.fleet = fleet
        self.key = key
        self.view: View | None = None
        self.local_circuit = Circuit.new(policy)
        self.outbox = Outbox(fleet, key, policy, shadow, self._send_routine_report)
        self.on_change: Callable[[], None] | None = None
        self.used_at = fleet.clock.now()
        self.in_flight = 0
        self.looked_at = 0.0
        self.stale = True  # The view must be read again before the next call.
        self.settled = True  # No round is under way.
        self.cut_off = False
        self._round: asyncio.Task[None] | None = None
        self._released: asyncio.Future[None] | None = None  # Done if calls need not wait for the round's end.
        self._ruling: Ruling | None = None  # Stands until the round's end, whatever older views arrive.
        self._wake: asyncio.Event | None = None
        self._wanted = False
        self._must_report = False
        self._offered = False
        self._awaited = 0  # The report whose acknowledgement ends a round or a cut-off.
        self._roll_call = 0  # The revision at which the last roll call that we answered began.
        self._heard = 0  # The revision that the view must reach.
        self._calm_until = 0.0

    @property
    def status(self) -> Status:
        return (self.view or View.blank(self.key)).status

    @property
    def reporters(self) -> int:
        return self.view.reporters if self.view else 0

    def sync(self, *, report: bool = False) -> None:
        """Start a round, or another after the one under way."""
        if self.cut_off:
            self.outbox.schedule(self.reporters)
            return
        self._wanted, self.settled = True, False
        self._must_report |= report
        if self._wake:
            self._wake.set()
        if not self._round:
            self._released = asyncio.get_running_loop().create_future()
            self._round = self.fleet.tasks.spawn(self._run_round())

    async def wait_until_settled(self) -> None:
        """Wait for the rounds asked for so far, but not for later ones: under load there may be no end."""
        for _ in range(2):
            if self._round and self._released:
                await asyncio.wait([self._round, self._released], return_when=asyncio.FIRST_COMPLETED)

    def changed(self) -> None:
        if self.cut_off:
            self.fleet.tasks.spawn(self.look_quietly())
        else:
            self.sync()

    def missed_news(self) -> None:
        self.stale = True

    def answer(self, roll_call: CollectRequest) -> ReportEnvelope | None:
        self._heard = roll_call.revision
        self.sync()
        delivery = self.outbox.answer()
        if self.outbox:
            self.outbox.schedule(self.reporters)  # An answer is not durable, so it is sent again as a signal.
        return delivery

    def ruled(self, ruling: Ruling) -> None:
        """Skip from now on. If the memo then says otherwise, the end of the round puts that right."""
        if self._heard == ruling.roll_call.revision and self._released and not self._released.done():
            self._ruling = ruling
            self._obey_ruling()
            self._released.set_result(None)

    def can_be_forgotten(self) -> bool:
        in_use = self.in_flight or self.on_change or not self.settled
        return not in_use and self.local_circuit.state == "closed" and not self._has_news()

    async def flush(self) -> None:
        with suppress(Exception):
            if self.outbox.has_failures or self.view:
                await self.outbox.send()
            await self.wait_until_settled()
        self.outbox.cancel()

    async def look_quietly(self) -> None:
        with suppress(Exception):
            await within(DEADLINE, self._look())

    def accept(self, view: View | None) -> None:
        if view and view.revision and self.view and view.revision < self.view.revision:
            return
        earlier, self.view = self.view, view
        status, fleet = self.status, self.fleet
        if view:
            fleet.clock.server_passed(view.as_of)
            self.outbox.counted(view.acknowledged.get(fleet.reporter, 0))
        if fleet.redis and (view.revision if view else earlier):
            fleet.redis.write_soon(status)  # Also repairs keys that were flushed or overwritten.
        self.local_circuit.use(status.policy or self.outbox.policy)
        self.outbox.window = self.local_circuit.policy.window
        if status.generation != self.outbox.generation:
            self.outbox.start_generation(status.generation)
            self._follow(status)
            self._obey_ruling()
        if self.cut_off and self._acknowledged():
            logger.info("Circuit %s is back in step with its workflow", self.key)
            self.cut_off = False
            self.sync(report=self._has_news())
        if view and view.revision:
            self._respond(view)
        if self.outbox.due_at is None and self._has_news():
            self.outbox.schedule(self.reporters)
        if self.on_change:
            self.on_change()

    def go_alone(self) -> None:
        if not self.cut_off and self.fleet.reachable:
            logger.warning(
                "Circuit %s did not answer in %g s, so this worker decides alone. Is a worker polling %r?",
                *(self.key, DEADLINE, self.fleet.gateway.task_queue),
            )
        self.cut_off, self.stale, self._wanted, self._must_report, self._heard = True, False, False, False, 0
        if self.view or self.outbox.has_failures:
            # The acknowledgement of this report will show that the workflow runs again.
            self.outbox.seal(even_if_empty=True)
            self._awaited = self.outbox.last_sealed
            self.outbox.quicken()
            self.outbox.schedule(self.reporters)

    def _respond(self, view: View) -> None:
        if view.roll_call > self._roll_call:
            self._roll_call = view.roll_call
            self.sync(report=bool(self.outbox))
        if view.declared != self.outbox.policy and not self._offered:
            self._offered = True
            self.sync(report=True)

    def _has_news(self) -> bool:
        return self.outbox.has_failures or (self.view is not None and bool(self.outbox))

    def _acknowledged(self) -> bool:
        if self.view is None:
            return not (self._awaited and self.outbox.has_failures)
        return self.view.acknowledged.get(self.fleet.reporter, 0) >= self._awaited

    def _has_own_alarm(self) -> bool:
        return self.local_circuit.state == "open" and self.status.state == "closed"

    def _obey_ruling(self) -> None:
        if self._ruling and self.local_circuit.state == "closed":
            self.local_circuit.force_open(self.fleet.clock.now(), "ruled open", self._ruling.cooldown)

    def _ruling_is_known(self, heard_before_reading: int) -> bool:
        if self.view is None:  # The workflow has gone, unless the read is older than its first roll call.
            return heard_before_reading == self._heard
        return not self.view.roll_call and self.view.revision >= self._heard

    async def _run_round(self) -> None:
        self._wake = asyncio.Event()
        try:
            if not self.fleet.reachable:
                raise ConnectionError
            await within(DEADLINE, self._exchange(self._wake))
        except Exception:
            logger.debug("A round on circuit %s failed", self.key, exc_info=True)
            self.go_alone()
        self._round = self._released = self._ruling = self._wake = None
        if self._wanted:
            self.sync()
            return
        self.settled = True
        if not self.cut_off and self.local_circuit.state != self.status.state:
            if self._has_own_alarm():
                # Overruled: this worker fails where others do not, and must not storm the circuit.
                self._calm_until = self.fleet.clock.now() + _CALM_SECONDS
            self._follow(self.status)
        if self.on_change:
            self.on_change()

    async def _exchange(self, wake: asyncio.Event) -> None:
        await self.fleet.following()
        pause = _FIRST_PAUSE
        while True:
            if self._must_report:
                await asyncio.sleep(self._calm_until - self.fleet.clock.now())
                self._must_report = False
                await self.outbox.send(even_if_empty=True)
                self._awaited, self._offered = self.outbox.last_sealed, True
            if pause == _FIRST_PAUSE and self.fleet.pushed and (self._heard or self._has_own_alarm()):
                await asyncio.sleep(_RULING_SECONDS)  # Reads would only slow down the task that is ruling.
            self._wanted = self._must_report
            wake.clear()
            heard = self._heard
            await self._look()
            if self._acknowledged() and self._ruling_is_known(heard):
                self._awaited = self._heard = 0
                return
            await wait_at_most(pause, wake)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _look(self) -> None:
        self.stale, self.looked_at = False, self.fleet.clock.now()
        earlier = self.view
        async with self.fleet.rpc_slots:
            view = await self.fleet.gateway.view(self.key)
        if (view and view.revision) or self.view is earlier:
            self.accept(view)

    @property
    def _revision(self) -> int | None:
        return self.view.revision if self.view else None

    async def _send_routine_report(self) -> None:
        if not self._has_news():
            self.outbox.cancel()
            return
        if self.outbox.seems_unheard(self._revision):
            await self.look_quietly()
        if self.outbox.must_hold(revision := self._revision):
            self.outbox.postpone(self.reporters)
            return
        try:
            await within(DEADLINE, self.outbox.send())
        except Exception:
            self.outbox.schedule(self.reporters)
            return
        self.outbox.sent(revision)
        # A moment later the view will hold this report, the size of the fleet and fresh counts for Redis.
        loop = asyncio.get_running_loop()
        loop.call_later(0.3, self.fleet.lookups.add, self.look_quietly, context=Context())

    def _follow(self, status: Status) -> None:
        now, guard = self.fleet.clock.now(), self.local_circuit
        if status.state == "closed":
            guard.reset(now, status.reason)
            return
        remaining = None
        if status.probe_at is not None:
            remaining = min(self.fleet.clock.until(status.probe_at), status.cooldown or 0)
        if self.cut_off and self._keeps_own_pace(now, 0 if status.state == "half-open" else remaining):
            return
        guard.force_open(now, status.reason, remaining)
        if status.state == "half-open":
            guard.end_cooldown(now, status.reason)

    def _keeps_own_pace(self, now: float, wait: float | None) -> bool:
        """A worker that probes by itself would probe twice in a cooldown if it took the circuit's turn too."""
        if wait is None:
            return False
        self.local_circuit.advance(now)
        return bool(self.local_circuit.leases) or (self.local_circuit.probe_at or 0) > now + wait
