import uuid

from temporalio.worker import Replayer, UnsandboxedWorkflowRunner

from tests.support.waiting import until
from tripgate import Policy
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.wire import CONVERTER
from tripgate.circuits.sync import protocol, reporters
from tripgate.circuits.sync.protocol import ProbeRequest
from tripgate.circuits.sync.reports import Report, ReportEnvelope, Totals
from tripgate.workflows.registry import WORKFLOWS


async def test_a_run_of_the_first_release_takes_the_new_rules_once_its_workers_have_gone(rig, monkeypatch):
    monkeypatch.setattr(reporters, "_ACTIVE_SECONDS", 0)
    as_released = ReportEnvelope("old", 0, 1, Policy(cooldown=1800), [Report(1, 0, Totals(failed=1))])
    await TemporalGateway(rig.client, rig.task_queue).signal_circuit(
        rig.key, protocol.REPORT_SIGNAL, as_released
    )
    first_run = (await rig.handle.describe()).run_id
    worker = await rig.worker()

    async def moved_on():
        await worker.call()
        return (await rig.status()).policy == Policy()

    await until(moved_on)
    assert (await rig.status()).calls.failed == 1
    history = await rig.client.get_workflow_handle(rig.key.workflow_id, run_id=first_run).fetch_history()
    assert history.events[-1].HasField("workflow_execution_continued_as_new_event_attributes")
    runner = UnsandboxedWorkflowRunner()
    await Replayer(workflows=WORKFLOWS, workflow_runner=runner, data_converter=CONVERTER).replay_workflow(
        history
    )


async def test_a_run_keeps_the_rules_of_the_second_release_only_while_its_workers_report(rig, monkeypatch):
    """Under those, an operator cannot free a probe."""

    async def frees_a_probe():
        await rig.circuits.force_open(rig.name, "ask")
        await rig.circuits.probe(rig.name, "ask")
        await rig.handle.execute_update(protocol.PROBE_UPDATE, ProbeRequest(uuid.uuid4().hex, 3600))
        await rig.circuits.probe(rig.name, "ask")
        return (await gateway.view(rig.key)).free_probes

    gateway, reports = TemporalGateway(rig.client, rig.task_queue), [Report(1, 0, Totals(failed=1))]
    as_released = ReportEnvelope("old", 0, 1, Policy(), reports, task_queue=rig.task_queue)
    await gateway.signal_circuit(rig.key, protocol.REPORT_SIGNAL, as_released)
    await rig.worker()
    assert not await frees_a_probe()
    monkeypatch.setattr(reporters, "_ACTIVE_SECONDS", 0)
    await until(frees_a_probe)
