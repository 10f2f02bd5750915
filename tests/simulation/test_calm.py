"""What a healthy circuit costs, and how a flapping one ends, in a fleet on the virtual clock."""

import asyncio

import pytest

from tests.simulation.healthy_fleet import healthy_day
from tests.simulation.product import Policy
from tests.simulation.test_scenarios import started, trip
from tests.simulation.world import simulate

HOURS = 3


@pytest.mark.parametrize(("size", "most_a_day"), [(10, 300), pytest.param(60, 3000, marks=pytest.mark.slow)])
def test_a_healthy_circuit_costs_few_billable_actions_whatever_its_fleet(size, most_a_day):
    day = healthy_day(size, HOURS)
    assert 0 < day.actions <= most_a_day
    assert day.counted_share == 1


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
