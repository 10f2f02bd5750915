"""Commands through `Circuits`, and what they do to calls."""

import asyncio
import getpass
from datetime import timedelta

import pytest
from temporalio.service import RPCError

from tests.support.waiting import until
from tripgate import Circuits, Executor, Policy, Pools
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync import protocol
from tripgate.operator import NoWorkerError, RefusedError
from tripgate.routing.protocol import pool_id


async def test_open_probe_and_reset_reach_the_worker_and_keep_who_and_why(rig):
    worker, names = await rig.worker(), (rig.name, "ask")
    opened = await rig.circuits.force_open(*names, reason="outage", by="oncall")
    assert (opened.state, opened.probe_at, opened.changed_by) == ("open", None, "oncall")
    assert (await worker.call()).skipped
    assert (await rig.circuits.probe(*names, by="bo")).state == "half-open"
    assert (await worker.until_call(lambda result: not result.skipped)).state == "half-open"
    await rig.until_state("closed")
    with pytest.raises(RefusedError, match="no cooldown to end"):
        await rig.circuits.probe(*names)

    await rig.trip(worker)
    closed = await rig.circuits.reset(*names, reason="fixed")
    assert (closed.state, closed.failure_counts) == ("closed", {})
    await worker.until_call(lambda result: not result.skipped)
    assert [(event.reason, event.by) for event in await rig.circuits.events(*names)] == [
        ("forced open: outage", "oncall"),
        ("probe requested", "bo"),
        ("probe succeeded", None),
        ("3 failures in a row", None),
        ("reset: fixed", getpass.getuser()),
    ]


async def test_a_circuit_opened_for_a_while_probes_by_itself(rig):
    await rig.worker()
    await rig.circuits.force_open(rig.name, "ask", duration=timedelta(milliseconds=200))
    assert (await rig.until_state("half-open")).cooldown == 0.2


async def test_a_disabled_circuit_returns_what_the_model_said_until_reset(rig):
    worker, rig.model.answer = await rig.worker(), ""
    assert (await rig.circuits.disable(rig.name, "ask")).disabled
    assert {(result.value, result.degraded) for result in await worker.calls(4)} == {("", False)}
    assert not (await rig.circuits.reset(rig.name, "ask")).disabled
    await worker.until_call(lambda result: result.degraded)


async def test_an_override_outranks_the_deployed_policy_until_it_is_removed(rig):
    worker = await rig.worker(policy=Policy(threshold=50, window=77))
    await rig.circuits.override(rig.name, "ask", {"threshold": 1, "cooldown": timedelta(minutes=7)})
    opened = await rig.trip(worker, failures=1)
    assert (opened.cooldown, opened.policy.window) == (420, 77)
    assert (await rig.circuits.override(rig.name, "ask", {})).policy.threshold == 50


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"treshold": 1}, "no field 'treshold'"),
        ({"threshold": "many"}, "threshold must be a whole number"),
        ({"cooldown": float("nan")}, "cooldown must be more than 0"),
        ({"backoff": 10**400}, "too large"),
    ],
)
async def test_a_bad_override_is_refused_without_a_worker(rig, changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        await rig.circuits.override(rig.name, "ask", changes)


async def test_more_commands_at_once_than_a_memo_has_receipts_for_all_return(rig):
    await rig.worker()
    commands = (rig.circuits.force_open(rig.name, "ask", reason=str(number)) for number in range(24))
    assert {status.state for status in await asyncio.gather(*commands)} == {"open"}


async def test_a_command_for_a_task_queue_that_nobody_runs_changes_nothing(rig, lose_patience):
    lose_patience()
    with pytest.raises(NoWorkerError, match=r"task queue 'typo'.*nothing was changed"):
        await Circuits(rig.client, task_queue="typo").force_open(rig.name, "ask")
    with pytest.raises(NoWorkerError, match=rf"the pool {rig.name}/ask has no workflow"):
        await Pools(rig.client, task_queue="typo").new_epoch(rig.name, "ask")
    with pytest.raises(RPCError, match="not found"):
        await rig.handle.describe()


async def test_a_command_given_while_the_workers_are_down_waits_for_the_next(rig, pools, lose_patience):
    worker = await rig.worker()
    await rig.circuits.force_open(rig.name, "ask")
    await pools.join(rig.name, "ask", Executor("a"))
    await worker.stop()
    lose_patience()
    for command in (rig.circuits.reset, pools.new_epoch):
        with pytest.raises(
            NoWorkerError, match=f"'{rig.task_queue}' answered in 0.3 s. The command is stored"
        ):
            await command(rig.name, "ask")
    assert (await rig.status()).state == "open"
    await rig.worker()
    await rig.until_state("closed")


async def test_any_signal_from_the_ui_without_its_input_stalls_nothing(rig, pools):
    worker = await rig.worker()
    await rig.circuits.disable(rig.name, "ask")
    await pools.join(rig.name, "ask", Executor("a"))
    bulletin = protocol.bulletin_id(rig.task_queue)
    await until(lambda: TemporalGateway(rig.client, rig.task_queue).memo(bulletin))
    offered = {
        rig.key.workflow_id: ["report", "command"],
        pool_id(rig.name, "ask"): ["report", "command", "restore", "new_epoch"],
        bulletin: ["post"],
    }
    for workflow_id, signals in offered.items():
        handle = rig.client.get_workflow_handle(workflow_id)
        for signal in signals:
            await handle.signal(signal)
            await handle.signal(signal, 7)
        await handle.query("__temporal_workflow_metadata", rpc_timeout=timedelta(seconds=20))
    assert not (await rig.handle.execute_update(protocol.PROBE_UPDATE))["granted"]
    await rig.handle.signal("force_open")
    assert (await rig.until_state("open")).changed_by == "Temporal UI"
    assert (await worker.call()).skipped
    assert (await pools.get(rig.name, "ask")).epoch == 2
