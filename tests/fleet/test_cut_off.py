"""Tripgate's own trouble neither fails nor hangs a call. The chaos run covers the same under load."""

import signal

import pytest

from tests.support.history import of_type, runs
from tests.support.marks import mainly
from tests.support.waiting import until
from tripgate import Policy
from tripgate.circuits.sync import report_sender
from tripgate.standalone.servers import free_port
from tripgate.testing import ValkeyServer


@mainly("temporal-only")
async def test_with_no_circuit_worker_a_worker_trips_recovers_and_catches_up(either_rig):
    rig, model = either_rig, either_rig.model
    worker = await rig.worker(policy=Policy(cooldown=6), plugin=rig.plugin(run_circuits=False))
    model.answer = ""
    assert [result.skipped for result in await worker.calls(5)] == [False] * 3 + [True] * 2

    model.answer = "Back."
    await worker.until_call(lambda result: not result.degraded)
    assert model.calls[3].at - model.calls[2].at >= 6
    assert not any(result.degraded for result in await worker.calls(2))

    await worker.stop()
    await rig.worker()
    status = await rig.until_status(lambda status: status.calls.good == 3)
    assert (status.state, status.calls.failed, status.trips) == ("closed", 3, 0)


@pytest.mark.slow
async def test_an_open_circuit_holds_and_then_recovers_when_its_workflow_stops_running(rig):
    host = await rig.worker()
    worker = await rig.worker(policy=Policy(cooldown=5), plugin=rig.plugin(run_circuits=False))
    opened = await rig.trip(worker)
    await host.stop()
    rig.model.answer = "Back."

    await worker.until_call(lambda result: not result.degraded)
    assert rig.model.calls[3].at >= opened.probe_at

    await rig.worker()

    async def closed():
        await worker.call()
        return (await rig.status()).state == "closed"

    await until(closed)


@pytest.mark.slow
async def test_reports_do_not_pile_up_on_a_circuit_that_nothing_runs(rig, monkeypatch):
    monkeypatch.setattr(report_sender, "_SHORTEST_PAUSE", 0.01)
    worker = await rig.worker(policy=Policy(1000), plugin=rig.plugin(run_circuits=False))
    rig.model.answer = lambda prompt: prompt.strip()
    for _ in range(15):
        await worker.call(" ")
        await worker.call("fine")
    assert len(of_type(await runs(rig.client, rig.key.workflow_id), "WORKFLOW_EXECUTION_SIGNALED")) <= 2

    await rig.worker()
    await rig.until_status(lambda status: (status.calls.good, status.calls.failed) == (15, 15))


async def test_a_redis_that_is_absent_changes_nothing(make_rig, client):
    rig = make_rig(client, f"redis://127.0.0.1:{free_port()}")
    worker = await rig.worker()
    await rig.trip(worker)
    assert (await worker.call(timeout=5)).skipped


async def test_a_redis_that_freezes_changes_nothing(make_rig, client):
    async with ValkeyServer() as valkey:
        rig = make_rig(client, valkey.url)
        failing, bystander = await rig.worker(), await rig.worker()
        await bystander.call()
        valkey.process.send_signal(signal.SIGSTOP)
        try:
            await rig.trip(failing)

            await bystander.until_call(lambda result: result.skipped, timeout=5)
            assert len(rig.model.calls) <= 1 + 3 + 2
            await failing.stop()
        finally:
            valkey.process.send_signal(signal.SIGCONT)
