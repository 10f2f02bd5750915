"""A worker that is cut off may still read its circuit, late. That must not earn it extra probes."""

import pytest

from tripgate import Policy
from tripgate.activities.background import Clock
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status, View

POLICY = Policy(cooldown=30)


class StoppedClock(Clock):
    at = 0

    def now(self):
        return self.at


class CutOff:
    def __init__(self, client):
        self.fleet, self.revision = FleetConnection(client, "unserved", None), 0
        self.clock = self.fleet.clock = StoppedClock()
        self.fleet.reachable = False
        self.breaker = Breaker(self.fleet, CircuitKey("late", "ask"), POLICY)
        self.sees(0, "open", until=30)
        self.breaker.go_alone()

    def sees(self, at, state, until=None):
        self.clock.at, self.revision = at, self.revision + 1
        status = Status("late", "ask", state=state, probe_at=until, cooldown=30, generation=self.revision)
        self.breaker.accept(View(status, self.revision, self.clock.at, POLICY))

    async def asks(self, at):
        self.clock.at = at
        return await self.breaker.admit(patience=1, lease=10)

    async def fails_a_probe(self, at):
        admission = await self.asks(at)
        assert admission.probe
        self.breaker.finish(admission, self.clock.at, "failed", "blank")


@pytest.fixture
async def worker(client):
    worker = CutOff(client)
    yield worker
    worker.breaker.outbox.cancel()
    await worker.fleet.stop()


@pytest.mark.parametrize(("state", "until"), [("half-open", None), ("open", 33)])
async def test_the_cooldown_after_its_own_probe_is_not_cut_short(worker, state, until):
    await worker.fails_a_probe(31)
    worker.sees(32, state, until)
    assert [(await worker.asks(at)).admitted for at in (34, 60, 62)] == [False, False, True]


@pytest.mark.parametrize(("state", "until"), [("half-open", None), ("open", 33)])
async def test_its_probe_in_flight_keeps_its_place(worker, state, until):
    assert (await worker.asks(31)).probe
    worker.sees(32, state, until)
    assert not (await worker.asks(34)).admitted


async def test_a_later_deadline_holds(worker):
    await worker.fails_a_probe(31)
    worker.sees(50, "open", until=80)
    assert [(await worker.asks(at)).admitted for at in (62, 81)] == [False, True]


async def test_an_operators_hold_and_its_end_are_obeyed(worker):
    await worker.fails_a_probe(31)
    worker.sees(32, "open")
    assert not (await worker.asks(500)).admitted
    worker.sees(501, "half-open")
    assert (await worker.asks(502)).probe


async def test_a_circuit_that_closed_is_obeyed(worker):
    await worker.fails_a_probe(31)
    worker.sees(32, "closed")
    assert (await worker.asks(33)).state == "closed"
