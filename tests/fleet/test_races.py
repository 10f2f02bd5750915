"""Orders of events that only load brings about, set up on purpose."""

import asyncio
from contextlib import suppress

from temporalio.api.common.v1 import WorkflowExecution
from temporalio.api.update.v1 import UpdateRef
from temporalio.api.workflowservice.v1 import PollWorkflowExecutionUpdateRequest
from temporalio.service import RPCError

from tests.support.history import runs
from tests.support.reports import delivery
from tests.support.waiting import until
from tripgate.activities.fleet.breaker import Admission
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.fleet.redis_channel import RedisChannel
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


async def test_an_answer_to_a_roll_call_does_not_overtake_a_signal(rig, monkeypatch):
    """The server holds signals back while the workflow's task runs, and the roll call is part of that task."""
    call_roll, admission = RedisChannel.call_roll, Admission(True, "closed", 0)

    async def after_a_signal(self, roll_call):
        breaker = self._answer.__self__.followers[roll_call.workflow_id]
        breaker.finish(admission, failures.sent_at + 0.015, "good")  # It breaks the streak.
        await breaker.outbox.send()
        breaker.finish(admission, failures.sent_at + 0.016, "neutral")
        return await call_roll(self, roll_call)

    monkeypatch.setattr(RedisChannel, "call_roll", after_a_signal)
    rig.model.answer = ""
    await (await rig.worker()).call()
    await rig.until_status(lambda status: status.calls.failed == 1)
    failures = delivery("GFFF", step=0.01, pushed=True)
    await TemporalGateway(rig.client, rig.task_queue).signal_circuit(
        rig.key, protocol.REPORT_SIGNAL, failures
    )
    status = await rig.until_status(lambda status: status.calls.neutral == 1)
    assert (status.calls.good, status.trips) == (2, 0)
