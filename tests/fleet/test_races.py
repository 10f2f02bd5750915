"""Orders of events that only load brings about, set up on purpose."""

import asyncio
from contextlib import suppress

from temporalio.api.common.v1 import WorkflowExecution
from temporalio.api.update.v1 import UpdateRef
from temporalio.api.workflowservice.v1 import PollWorkflowExecutionUpdateRequest
from temporalio.service import RPCError

from tests.support.history import runs
from tests.support.waiting import until
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import Command, ProbeReply, ProbeRequest
from tripgate.workflows import circuit, history


async def until_update_waits(rig, update_id):
    update = UpdateRef(
        workflow_execution=WorkflowExecution(workflow_id=rig.key.workflow_id), update_id=update_id
    )
    request = PollWorkflowExecutionUpdateRequest(namespace=rig.client.namespace, update_ref=update)

    async def waits():
        with suppress(RPCError):
            return await rig.client.workflow_service.poll_workflow_execution_update(request)

    await until(waits)


async def test_a_probe_asked_for_as_a_run_ends_is_not_granted_twice(rig, monkeypatch):
    monkeypatch.setattr(history, "_MAX_EVENTS", 40)
    monkeypatch.setattr(circuit, "_DRAIN_SECONDS", 0)
    gateway = TemporalGateway(rig.client, rig.task_queue)
    for number, kind in enumerate(["open"] + ["probe"] * 40):
        await gateway.signal_circuit(rig.key, protocol.COMMAND_SIGNAL, Command(str(number), kind, "test"))

    def ask(probe):
        request, handle = ProbeRequest(probe, 600), gateway.client.get_workflow_handle(rig.key.workflow_id)
        return handle.execute_update(protocol.PROBE_UPDATE, request, id=probe, result_type=ProbeReply)

    first = asyncio.create_task(ask("first"))
    await until_update_waits(rig, "first")
    await rig.worker()
    replies = [await first, await ask("second"), await ask("third")]
    assert len(await runs(rig.client, rig.key.workflow_id)) > 1
    assert sum(reply.granted for reply in replies) == 1
