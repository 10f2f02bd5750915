import pytest
from temporalio.worker import Replayer, UnsandboxedWorkflowRunner

from tests.support.history import of_type, runs
from tests.support.waiting import until
from tripgate import Executor, Pool
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync import report_sender
from tripgate.circuits.sync.protocol import REPORT_SIGNAL
from tripgate.routing.protocol import PoolReport, PoolView, pool_id
from tripgate.routing.roster import Roster
from tripgate.workflows import history
from tripgate.workflows.pool import PoolWorkflow


@pytest.mark.parametrize("events", [100, pytest.param(history._MAX_EVENTS, marks=pytest.mark.slow)])
async def test_a_large_pool_counts_a_tally_once_across_continue_as_new(rig, monkeypatch, events):
    monkeypatch.setattr(history, "_MAX_EVENTS", events)
    worker = await rig.worker(pool=Pool(Executor(f"node-{number}") for number in range(1000)))
    await worker.call()
    handle = rig.client.get_workflow_handle(pool_id(rig.name, "ask"))
    tally = PoolReport("another worker", 1, {"node-7": (0, 5)})
    await worker.stop()  # Which sends what it has not yet reported, and so starts the pool.
    await rig.worker()
    first_run = (await handle.describe()).run_id

    async def continued():
        await handle.signal(REPORT_SIGNAL, tally)
        await handle.signal("new_epoch")  # Each writes the whole memo into the history.
        await handle.query("status")
        return (await handle.describe()).run_id != first_run

    await until(continued, seconds=90)
    await handle.signal(REPORT_SIGNAL, tally)
    view = await handle.query("status", result_type=PoolView)
    assert len(view.members) == 1000
    assert [(member.name, member.missed) for member in view.members if member.missed] == [("node-7", 5)]


async def test_tallies_do_not_pile_up_on_a_pool_that_nothing_runs(rig, pools, monkeypatch):
    monkeypatch.setattr(report_sender, "_LONGEST_PAUSE", 0.01)
    worker = await rig.worker(pool=Pool([Executor("only")]), plugin=rig.plugin(run_circuits=False))
    await worker.call()

    async def started():
        return await TemporalGateway(rig.client, rig.task_queue).memo(pool_id(rig.name, "ask")) is not None

    await until(started)
    await worker.calls(19)
    assert len(of_type(await runs(rig.client, pool_id(rig.name, "ask")), "WORKFLOW_EXECUTION_SIGNALED")) <= 2

    await rig.worker()

    async def all_counted():
        return [each.good for each in (await pools.get(rig.name, "ask")).executors.values()] == [20]

    await until(all_counted)


@pytest.mark.slow
async def test_a_large_pool_replays_without_rebuilding_its_view(rig, pools, monkeypatch):
    worker = await rig.worker(pool=Pool(Executor(f"node-{number}") for number in range(1000)))
    await worker.call()
    await worker.stop()
    worker = await rig.worker()
    await pools.set_stake(rig.name, "ask", "node-1", 2)
    await worker.stop()
    handle, views, view = rig.client.get_workflow_handle(pool_id(rig.name, "ask")), [], Roster.view
    monkeypatch.setattr(Roster, "view", lambda *arguments: views.append(1) or view(*arguments))
    replayer = Replayer(workflows=[PoolWorkflow], workflow_runner=UnsandboxedWorkflowRunner())
    await replayer.replay_workflow(await handle.fetch_history())
    assert not views

    await rig.worker()
    status = await pools.set_stake(rig.name, "ask", "node-2", 3)
    assert [status.executors[f"node-{number}"].stake for number in range(3)] == [1, 2, 3]
