"""Faults that were once real, each as a short script. Every check of the seeded runs applies to them too."""

import asyncio

import pytest

from tests.simulation.network import Trouble
from tests.simulation.product import CIRCUIT_ID, Policy
from tests.simulation.report import complaints
from tests.simulation.world import simulate


def play(story, policy, **options):
    async def whole(world):
        await story(world)
        await world.finish()

    if found := complaints(simulate(whole, policy, **options)):
        pytest.fail(found, pytrace=False)


async def started(world, *redis_urls):
    """Workers that have each made a good call."""
    workers = [world.add_worker(url) for url in redis_urls]
    await asyncio.sleep(0.5)
    await world.all(worker.call("good") for worker in workers)
    return workers


async def trip(world, worker):
    for _ in range(world.policy.threshold):
        await worker.call("failed")
    assert await world.until(lambda: world.state == "open")


def reads_by(worker):
    return lambda process, method, request: (
        process == worker.name
        and method == "describe_workflow_execution"
        and request.execution.workflow_id == CIRCUIT_ID
    )


def signals_by(*workers):
    names = [worker.name for worker in workers]
    return lambda process, method, request: process in names and method.startswith("signal")


@pytest.mark.slow
def test_eighty_workers_make_one_probe():
    async def story(world):
        for worker in await started(world, *[None] * 80):
            worker.keep_calling(pause=0.5, takes=0.3)
        world.set_outage(True)
        await asyncio.sleep(12)
        assert world.state != "closed"

    play(story, Policy(3, cooldown=4, probes=1))


@pytest.mark.parametrize("setup", ["no Redis for one", "unreachable for one", "cluster", "two servers"])
def test_alternating_outcomes_open_nothing_when_redis_reaches_only_some_workers(setup):
    async def story(world):
        url = world.add_redis(nodes=2 if setup == "cluster" else 1)
        other = {"no Redis for one": None, "two servers": world.add_redis()}.get(setup, url)
        if setup == "unreachable for one":
            world.redis[url].unreachable_from.add("w2")
        failing, working = await started(world, url, other)
        world.temporal.stop_polling(working)
        for _ in range(12):
            await failing.call("failed")
            await working.call("good")
        assert [period.state for period in world.record.periods] == ["closed"]

    play(story, Policy(3))


def test_another_cluster_on_the_same_redis_changes_nothing():
    async def story(world):
        url = world.add_redis()
        staging = world.add_neighbour(Policy(50, cooldown=1))
        (worker,), (stranger,) = await started(world, url), await started(staging, url)
        stranger.keep_calling(pause=0.05, takes=0.01)
        await asyncio.sleep(1)
        await trip(world, worker)

    play(story, Policy(3, cooldown=5))


def test_the_count_rule_opens_on_failures_that_arrive_after_hundreds_of_later_calls():
    async def story(world):
        workers = await started(world, *[None] * 8)
        await workers[0].call("failed")
        await workers[0].call("good")  # Or it would fail alone.
        await asyncio.sleep(1)
        with world.fault("late reports", Trouble("refuse", hits=signals_by(*workers[:3]))):
            await world.all(worker.call("failed") for worker in workers[:3])
            for _ in range(64):
                await world.all(worker.call("good", takes=0.001) for worker in workers[3:])
            await asyncio.sleep(10)
        assert await world.until(lambda: world.state == "open")

    play(story, Policy(4, rule="count", cooldown=2))


def test_a_probe_that_was_handed_back_before_it_was_granted_blocks_nothing():
    async def story(world):
        (worker,) = await started(world, None)
        await trip(world, worker)
        await world.until(lambda: world.state == "half-open")
        await asyncio.sleep(1)
        with world.fault("no circuit worker"):
            world.temporal.stalled = True
            await worker.call("neutral", timeout=600)
            await asyncio.sleep(3)
            world.temporal.stalled = False

    play(story, Policy(3, cooldown=2))


def test_one_failed_read_does_not_hide_a_trip():
    async def story(world):
        worker, idle = await started(world, None, None)
        lost = Trouble(
            "refuse", hits=lambda *request: world.state == "open" and reads_by(idle)(*request), times=1
        )
        with world.fault("one failed read", lost):
            await trip(world, worker)
            assert await world.until(lambda: not lost.times)
        await asyncio.sleep(0.2)
        calls = [await idle.call("good") for _ in range(5)]
        assert [call.outcome for call in calls] == ["skipped"] * 5

    play(story, Policy(3, rule="count", cooldown=10))


def test_a_new_worker_finds_the_circuit_open_when_temporal_takes_two_seconds_to_answer():
    async def story(world):
        await trip(world, *await started(world, None))
        with world.fault("a slow server", Trouble("slow", seconds=2)):
            call = await world.add_worker().call("good")
        assert call.outcome == "skipped"

    play(story, Policy(3, cooldown=10))


def test_pausing_the_workflow_leaves_the_circuit_open():
    async def story(world):
        (worker,) = await started(world, None)
        await trip(world, worker)
        worker.keep_calling()
        with world.fault("pause"):
            world.temporal.latest[CIRCUIT_ID].pause(True)
            await asyncio.sleep(6)
            world.temporal.latest[CIRCUIT_ID].pause(False)
        assert {call.outcome for call in world.record.calls[4:]} <= {"skipped", None}

    play(story, Policy(3, cooldown=10))


def test_a_cut_off_worker_stops_probing_once_it_reads_that_the_circuit_opened_again():
    async def story(world):
        worker, alone = await started(world, None, None)
        world.temporal.stop_polling(alone)
        await trip(world, worker)
        await world.until(lambda: world.state == "half-open")
        lost = Trouble(
            "refuse",
            hits=lambda process, method, _: process == alone.name and method.startswith(("signal", "update")),
        )
        with world.fault("lost signals and updates", lost):
            await alone.call("good")
            assert await world.until(lambda: alone.phase == "Alone")
            await asyncio.sleep(10)  # In case the workflow is only busy, it waits a cooldown.
            probe = alone.call("good", takes=3)
            await asyncio.sleep(0.1)
            await worker.call("failed")
            assert (await probe).probe
            assert alone.tripgate.status.state == "open"
            calls = [await alone.call("good") for _ in range(3)]
            assert [call.outcome for call in calls] == ["skipped"] * 3

    play(story, Policy(3, cooldown=10, probes=2))
