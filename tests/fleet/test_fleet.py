"""The promises that speak of a fleet, with workers in processes of their own."""

import asyncio
import threading

import pytest

from tests.support.marks import mainly
from tests.support.waiting import until
from tripgate import Policy


@mainly("redis")
async def test_a_fleet_wastes_at_most_one_more_call_per_worker_and_then_none(either_rig):
    rig, model = either_rig, either_rig.model
    fleet = await rig.processes(3, policy=Policy(threshold=5))
    for worker in fleet:
        await worker.call()
    model.answer = ""
    results = [await worker.call() for _ in range(5) for worker in fleet]
    wasted = len(model.calls) - len(fleet)
    assert 5 <= wasted <= 5 + len(fleet)
    assert sum(result.skipped for result in results) == len(results) - wasted

    opened = await rig.until_state("open")
    for worker in fleet:
        await worker.kill()
    fresh = await rig.process(policy=Policy(threshold=5))
    assert all(result.skipped for result in await fresh.calls(3))
    assert len(model.calls) == len(fleet) + wasted
    assert (await rig.status()).probe_at == opened.probe_at


@mainly("redis")
async def test_failures_between_another_workers_unreported_successes_are_not_in_a_row(either_rig):
    rig = either_rig
    rig.model.answer = lambda prompt: prompt.strip("-")
    failing, healthy = await rig.processes(2)
    for _ in range(4):
        assert not (await failing.call("-")).skipped
        assert not (await healthy.call("fine")).degraded
    status = await rig.until_status(lambda status: (status.calls.good, status.calls.failed) == (4, 4))
    assert (status.state, status.trips) == ("closed", 0)

    await failing.call("fine")  # Until then it fails alone, which opens nothing.
    await failing.calls(3, "-")
    await rig.until_state("open")
    assert (await healthy.call("fine")).skipped


@mainly("temporal-only")
@pytest.mark.slow
async def test_unreported_successes_keep_a_rate_low(either_rig):
    rig = either_rig
    rig.model.answer = lambda prompt: prompt.strip("-")
    failing, healthy = await rig.processes(2, policy=Policy(rate=0.5, min_samples=4))
    await healthy.calls(8, "fine")
    assert not any(result.skipped for result in await failing.calls(6, "-"))
    assert (await rig.until_status(lambda status: status.calls.failed == 6)).trips == 0


@mainly("temporal-only")
async def test_callers_racing_into_half_open_get_exactly_the_probes(either_rig):
    rig, model, release = either_rig, either_rig.model, threading.Event()
    fleet = await rig.processes(3, policy=Policy(probes=2))
    await rig.trip(fleet[0])
    model.calls.clear()
    model.answer = lambda prompt: release.wait(60) and "Back."
    await rig.circuits.probe(rig.name, "ask")
    calls = []

    async def race():
        calls.extend([asyncio.create_task(worker.call(timeout=60)) for worker in fleet for _ in range(4)])
        await until(lambda: sum(not call.done() for call in calls) <= len(model.calls))
        return len(model.calls) >= 2

    await until(race)
    await race()
    assert len(model.calls) == 2
    release.set()
    assert sum(not result.skipped for result in await asyncio.gather(*calls)) == 2
    await rig.until_state("closed")


@pytest.mark.slow
async def test_a_probe_that_never_reports_is_granted_again(rig):
    model, release = rig.model, threading.Event()
    # If it died in the middle of the circuit's task, the survivor would probe alone, on no grant.
    doomed, survivor = await asyncio.gather(rig.process(plugin={"run_circuits": False}), rig.process())
    await rig.trip(doomed)
    model.answer = lambda prompt: (prompt != "lost" or release.wait(60)) and "Back."
    await rig.circuits.probe(rig.name, "ask")

    async def holds_probe():
        await doomed.start_call("lost", timeout=4)
        await asyncio.sleep(0.2)
        return model.calls[-1].prompt == "lost"

    await until(holds_probe)
    await doomed.kill()

    await survivor.until_call(lambda result: not result.skipped)
    lost, granted_again = model.calls[3:]
    assert granted_again.at - lost.at >= 4
    await rig.until_state("closed")
    release.set()
