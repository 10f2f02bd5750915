"""The circuit's workflow over a long life: new runs, deploys, termination and real time spans."""

import asyncio
from datetime import timedelta

import pytest
from temporalio.client import WorkflowExecutionStatus
from temporalio.testing import WorkflowEnvironment

from tests.support.history import of_type, runs
from tests.support.marks import mainly
from tests.support.reports import delivery
from tripgate import Policy
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync.protocol import REPORT_SIGNAL, ProbeRequest
from tripgate.standalone.servers import find_program
from tripgate.workflows import history


async def storm(rig, first_sequence):
    """Report, each batch twice, until the workflow has continued as new. Returns the next sequence number."""
    gateway, sequence = TemporalGateway(rig.client, rig.task_queue), first_sequence
    run = (await rig.handle.describe()).run_id

    async def send(reporter):
        for _ in range(2):
            await gateway.signal_circuit(
                rig.key, REPORT_SIGNAL, delivery("F", reporter=reporter, sequence=sequence)
            )

    while (await rig.handle.describe()).run_id == run:
        await asyncio.gather(*(send(f"storm {index}") for index in range(10)))
        sequence += 1
    await asyncio.gather(*(send(f"storm {index}") for index in range(10)))
    return sequence + 1


@pytest.mark.parametrize("events", [100, pytest.param(history._MAX_EVENTS, marks=pytest.mark.slow)])
async def test_continuing_as_new_loses_no_count_moves_no_deadline_and_repeats_nothing(
    rig, monkeypatch, events
):
    monkeypatch.setattr(history, "_MAX_EVENTS", events)
    gateway = TemporalGateway(rig.client, rig.task_queue)
    opened = await rig.trip(await rig.worker())
    sequence = await storm(rig, 1)
    status = await rig.until_status(lambda status: status.calls.failed >= 3 + 10 * (sequence - 1))
    assert (status.probe_at, status.generation, status.trips) == (opened.probe_at, opened.generation, 1)

    await rig.circuits.probe(rig.name, "ask")
    assert (await gateway.request_probe(rig.key, ProbeRequest("first", 600))).granted
    sequence = await storm(rig, sequence)
    await gateway.signal_circuit(rig.key, REPORT_SIGNAL, delivery("F", reporter="storm 0", sequence=1))
    assert (await gateway.request_probe(rig.key, ProbeRequest("first", 600))).granted
    reply = await gateway.request_probe(rig.key, ProbeRequest("second", 600))
    assert (reply.granted, reply.view.status.calls.failed) == (False, 3 + 10 * (sequence - 1))
    assert len(await runs(rig.client, rig.key.workflow_id)) >= 3


@pytest.mark.slow
async def test_a_storm_of_failures_is_sent_in_batches(rig):
    rig.model.answer = ""
    worker = await rig.worker(policy=Policy(threshold=10**6))
    await asyncio.gather(*(worker.call() for _ in range(60)))
    await rig.until_status(lambda status: status.calls.failed == 60)
    assert len(of_type(await runs(rig.client, rig.key.workflow_id), "WORKFLOW_EXECUTION_SIGNALED")) < 20


@mainly("redis")
@pytest.mark.slow
async def test_a_deploy_changes_the_policy_and_old_workers_do_not_change_it_back(either_rig):
    rig = either_rig
    old = await rig.worker(policy=Policy(threshold=3))
    opened = await rig.trip(old)
    new = await rig.worker(policy=Policy(threshold=5, cooldown=60))
    for skipped, worker in enumerate((new, old, new, old), start=1):
        await worker.call()
        status = await rig.until_status(lambda status, skipped=skipped: status.calls.skipped == skipped)
        assert (status.policy.threshold, status.probe_at) == (5, opened.probe_at)


@pytest.mark.parametrize(("redis", "end"), [(True, "terminate"), (False, "terminate"), (True, "cancel")])
async def test_a_circuit_whose_workflow_was_ended_starts_again_closed(make_rig, client, valkey, redis, end):
    rig = make_rig(client, valkey.url if redis else "")
    worker = await rig.worker()
    await rig.trip(worker)
    await getattr(rig.handle, end)()
    await rig.until_state("closed")

    await worker.until_call(lambda result: not result.skipped)
    assert [result.skipped for result in await worker.calls(3)] == [False, False, True]
    assert (await rig.until_state("open")).trips == 1


async def test_the_default_window_cooldown_and_quiet_period_in_skipped_time(make_rig):
    server = await WorkflowEnvironment.start_time_skipping(
        test_server_existing_path=find_program("temporal-test-server")
    )
    async with server:
        rig = make_rig(server.client)
        with server.auto_time_skipping_disabled():
            worker = await rig.worker(client=server.client)
            rig.model.answer = ""
            await worker.calls(2)
            await rig.until_status(lambda status: status.calls.failed == 2)
            await server.sleep(timedelta(minutes=16))
            await worker.call()
            assert (await rig.until_status(lambda status: status.calls.failed == 3)).state == "closed"

            await worker.calls(2)
            opened = await rig.until_state("open")
            assert opened.probe_at - opened.changed_at == 1800
            await server.sleep(timedelta(minutes=29))
            assert (await rig.status()).state == "open"
            assert (await worker.call()).skipped
            await server.sleep(timedelta(seconds=61))
            await rig.until_state("half-open")

            rig.model.answer = "Back."
            await worker.until_call(lambda result: not result.degraded)
            await rig.until_state("closed")
            await server.sleep(timedelta(days=13))
            assert (await rig.status()).trips == 1
            await server.sleep(timedelta(hours=25))
            assert (await rig.handle.describe()).status == WorkflowExecutionStatus.COMPLETED
            await worker.stop()
