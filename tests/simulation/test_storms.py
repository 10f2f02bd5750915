"""More failing circuits than a process's budget of requests can serve, on the virtual clock."""

import asyncio
from collections import Counter

import pytest

from tests.simulation import checks
from tests.simulation.network import Trouble
from tests.simulation.product import CIRCUIT_ID, Policy
from tests.simulation.storms import Storm, live_through
from tests.simulation.test_scenarios import play, started, trip
from tests.simulation.world import simulate
from tripgate.circuits.sync.request_budget import RequestBudget


@pytest.mark.parametrize("redis", [False, True])
def test_past_the_budget_every_failure_is_reported_later_and_every_circuit_alerts_once(redis):
    after = live_through(Storm(100, 2, 40, 30, redis), then=lambda world: asyncio.sleep(300))
    wasted = Counter()
    for (tenant, _), failures in after.failures.items():
        wasted[tenant] += failures
    alerts = [event.action for kind, event in after.record.events if kind == "callback"]
    assert after.complaints == []
    assert {name: (it["state"], it["calls"]["failed"]) for name, it in after.statuses.items()} == {
        tenant: ("open" if failures >= 3 else "closed", failures) for tenant, failures in wasted.items()
    }
    assert sorted(alerts) == sorted(tenant for tenant, failures in wasted.items() if failures >= 3)
    assert after.requests <= 4 * wasted.total()
    assert sum("has used up its 20 requests" in what for _, _, what in after.record.trace) == 2


@pytest.mark.parametrize(
    "storm",
    [Storm(1000, 2, 200, 20), pytest.param(Storm(10_000, 3, 1000, 20), marks=pytest.mark.slow)],
    ids=lambda storm: f"{storm.circuits} circuits",
)
def test_no_number_of_circuits_takes_a_process_past_its_budget(storm):
    assert live_through(storm).complaints == []


def test_without_its_budget_a_process_breaks_the_bound(monkeypatch):
    monkeypatch.setattr(
        RequestBudget, "__init__", lambda self, _, init=RequestBudget.__init__: init(self, 1000)
    )
    assert "requests ahead of 20 a second" in live_through(Storm(300, 1, 100, 5)).complaints[0]


def test_after_a_storm_calls_flow_again_long_before_the_budget_could_ask_for_every_probe():
    skipped = []

    async def recover(world):
        await asyncio.sleep(10)  # The cooldown.
        for _ in range(12):
            calls = [(each, f"t{number}") for each in world.workers for number in range(100)]
            made = await asyncio.gather(
                *(each.on_loop(each.tripgate.call(name, "good")) for each, name in calls)
            )
            skipped.append(made.count(False))
            await asyncio.sleep(20)

    after = live_through(Storm(100, 2, 40, 30, policy=Policy(3, cooldown=10)), then=recover)
    assert {it["state"] for it in after.statuses.values()} == {"closed"}
    assert max(skipped) <= 20 and skipped[-1] == 0, skipped


def test_a_circuit_with_fixed_names_opens_and_closes_ahead_of_a_storm_of_computed_ones():
    async def story(world):
        worker, other = await started(world, None, None)
        for each in (worker, other):
            each.tripgate.breaker().replica.reporting.is_shown = True
        for _ in range(3):
            await world.all(worker.on_loop(worker.tripgate.call(f"t{n}", "failed")) for n in range(500))
        began = world.now
        await trip(world, worker)
        await asyncio.sleep(2)
        assert (await other.call("good")).outcome == "skipped"
        worker.keep_calling()
        assert await world.until(lambda: world.state == "closed")
        assert world.now - began < 10 + 10  # The cooldown, and turns in the queue.

    assert simulate(story, Policy(3, cooldown=10)).errors == []


def test_tripgate_gives_way_when_temporal_turns_requests_away():
    async def story(world):
        (worker,) = await started(world, None)
        refused = Trouble("exhaust", hits=lambda process, method, request: "describe" in method)
        with world.fault("a rate limit", refused):
            for number in range(600):
                worker.on_loop(worker.tripgate.call(f"t{number}", "good"))
                await asyncio.sleep(0.05)

    record = simulate(story, Policy())
    assert (record.errors, list(checks.no_bystander(record))) == ([], [])
    assert len(record.requests["w1"]) < 40  # In 30 seconds, for 600 new circuits.


def test_an_announcement_that_keeps_failing_backs_off_and_ends():
    posts = []

    def is_post(process, method, request):
        is_post = method.startswith("signal") and "bulletin" in getattr(request, "workflow_id", "")
        posts.extend([request] * is_post)
        return is_post

    async def story(world):
        (worker,) = await started(world, None)
        with world.fault("no posts", Trouble("refuse", hits=is_post)):
            await worker.call("failed")
            await asyncio.sleep(600)
            assert world.temporal.latest[CIRCUIT_ID].idle

    assert simulate(story, Policy(3)).errors == []
    assert len(posts) == 8


@pytest.mark.parametrize(("outcome", "reached"), [("failed", 3), ("good", 40)])
def test_calls_that_were_held_for_a_workflow_that_nothing_runs_go_one_by_one(outcome, reached):
    async def story(world):
        (worker,) = await started(world, None)
        with world.fault("no circuit worker"):
            world.temporal.stalled, calls = True, []
            for number in range(40):
                calls.append(worker.call(outcome if number > 1 else "failed", takes=0.02))
                await asyncio.sleep(0.1)
            calls = await asyncio.gather(*calls)
            world.temporal.stalled = False
        assert sum(call.admitted for call in calls) == reached
        assert calls[3].decided >= calls[2].ended > calls[1].ended + 2

    play(story, Policy(3, cooldown=5))


def test_busy_circuits_that_fail_now_and_then_do_not_keep_a_process_past_its_budget():
    async def keep_calling(worker, action):
        for number in range(1500):
            await worker.tripgate.call(action, "good" if number % 4 else "failed")

    async def story(world):
        (worker,) = await started(world, None)
        for number in range(400):
            worker.on_loop(worker.tripgate.call(f"new-{number}", "good"))
        await world.all(worker.on_loop(keep_calling(worker, f"busy-{number}")) for number in range(4))

    record = simulate(story, Policy(1000))
    assert record.errors == []
    # A report and a read every 2 s, for each.
    assert sum(55 < at < 75 for at in record.requests["w1"]) < 20 * 5
