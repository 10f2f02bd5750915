"""What a healthy circuit costs, and how a flapping one ends, in a fleet on the virtual clock."""

import asyncio
import json

import pytest

from tests.simulation.product import VIEW_MEMO, Policy
from tests.simulation.test_scenarios import started, trip
from tests.simulation.world import simulate
from tripgate.circuits.call_counts import FIRST_ANSWER
from tripgate.circuits.sync.record import CircuitRecord

HOURS = 3


@pytest.mark.parametrize(("size", "most_a_day"), [(10, 300), pytest.param(60, 3000, marks=pytest.mark.slow)])
def test_a_healthy_circuit_hears_few_reports_whatever_its_fleet(monkeypatch, size, most_a_day):
    heard, totals, receive = set(), [], CircuitRecord.receive

    def spy(record, now, deliveries):
        heard.update((it.reporter, it.sent_at) for it in deliveries)
        receive(record, now, deliveries)

    monkeypatch.setattr(CircuitRecord, "receive", spy)

    def count(worker):
        breaker = worker.tripgate.breaker()
        breaker.replica.is_shown = True
        breaker.count_call(FIRST_ANSWER)

    async def story(world):
        workers = [world.add_worker(run_circuits=not number) for number in range(size)]
        for step in range(6 * (1 + HOURS)):
            if step == 6:  # The first hour has the start, and more reports.
                heard.clear()
            for worker in workers:
                worker.loop.call(count, worker)
            await asyncio.sleep(600)
        totals.append(len(heard))
        await world.flush()
        await asyncio.sleep(30)
        memo = world.temporal.latest[world.circuit_id].memo
        totals.append(json.loads(memo[VIEW_MEMO].data)["status"]["calls"]["total"])

    assert simulate(story, Policy()).errors == []
    assert 0 < totals[0] * 24 / HOURS <= most_a_day
    assert totals[1] == size * 6 * (1 + HOURS)


def test_the_closing_of_a_circuit_that_flapped_alerts_once_it_has_lasted():
    async def story(world):
        (worker,) = await started(world, None)
        for _ in range(3):
            await trip(world, worker)
            while world.state != "closed":
                await asyncio.sleep(1)
                await worker.call("good")
        await asyncio.sleep(90)

    record = simulate(story, Policy(cooldown=5))
    alerts = [(it.state, it.flapping) for kind, it in record.events if kind == "callback"]
    assert (record.errors, alerts) == (
        [],
        [("open", False), ("closed", False), ("open", True), ("closed", False)],
    )
    assert sum(it.state == "closed" for kind, it in record.events if kind == "telemetry") == 3
