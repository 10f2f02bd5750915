"""A worker that cannot wait on the bulletin's history knows it, says so, and still hears of changes."""

import asyncio
from contextlib import AsyncExitStack, suppress

import pytest
from temporalio.api.taskqueue.v1 import TaskQueue
from temporalio.api.workflowservice import v1 as api
from temporalio.client import Client
from temporalio.service import RPCError

from tests.support.waiting import until
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.sync.protocol import bulletin_id
from tripgate.host import hosted
from tripgate.testing import TemporalServer


@pytest.fixture
async def listen():
    async def listen(client, task_queue):
        """A process's connection, and what it hears: a notice, or None after it may have missed some."""
        fleet, heard = FleetConnection(client, task_queue, None), []
        stack.push_async_callback(fleet.stop)
        fleet.listeners.append(heard.append)
        fleet.start()
        await until(fleet.feed.attached.is_set)
        heard.clear()
        return fleet, heard

    async with AsyncExitStack() as stack:
        yield listen


async def test_changes_are_heard_while_the_application_has_every_long_poll(make_rig, listen, caplog):
    async def hold_a_long_poll(handle):
        while True:
            with suppress(RPCError):
                await handle.result()
            await asyncio.sleep(0.05)

    async with TemporalServer(arguments=["--dynamic-config-value=frontend.namespaceCount=8"]) as server:
        client = await Client.connect(server.address)
        rig = make_rig(client)
        unending = await client.start_workflow("Nobody's", id="w", task_queue="nowhere")
        polls = [asyncio.create_task(hold_a_long_poll(unending)) for _ in range(20)]
        try:
            async with hosted(client, rig.plugin().options):
                _, heard = await listen(await Client.connect(server.address), rig.task_queue)
                await until(lambda: "takes no long poll (RESOURCE_EXHAUSTED)" in caplog.text)
                await rig.circuits.force_open(rig.name, "ask")
                await until(lambda: rig.key.workflow_id in heard or None in heard)
        finally:
            for poll in polls:
                poll.cancel()


async def test_a_paused_bulletin_hides_no_opening_and_is_not_asked_in_a_loop(make_rig, client, caplog):
    rig = make_rig(client)
    worker = await rig.worker(plugin=(plugin := rig.plugin()))
    assert not (await worker.call()).degraded
    service = client.workflow_service
    names = {"namespace": "default", "workflow_id": bulletin_id(rig.task_queue)}
    async with hosted(worker.client, plugin.options) as registry:
        gateway, waits = registry.fleet.gateway, []
        await until(registry.fleet.feed.attached.is_set)
        await service.pause_workflow_execution(api.PauseWorkflowExecutionRequest(**names))
        await rig.circuits.force_open(rig.name, "other")  # This ends the wait that is under way.
        await until(lambda: "is paused, so this worker reads it each second" in caplog.text)
        history = gateway.history
        gateway.history = lambda *arguments, **options: waits.append(1) or history(*arguments, **options)
        await rig.circuits.force_open(rig.name, "ask")
        await worker.until_call(lambda result: result.skipped)
        assert waits == []
        await service.unpause_workflow_execution(api.UnpauseWorkflowExecutionRequest(**names))
        await until(lambda: waits)
        await rig.circuits.reset(rig.name, "ask")
        await worker.until_call(lambda result: not result.degraded)


async def test_a_notice_that_takes_the_id_of_a_transient_event_is_heard(rig, client, listen):
    fleet, heard = await listen(client, rig.task_queue)
    service, queue = client.workflow_service, TaskQueue(name=rig.task_queue)
    handle = client.get_workflow_handle(bulletin_id(rig.task_queue))
    task = await service.poll_workflow_task_queue(
        api.PollWorkflowTaskQueueRequest(namespace="default", task_queue=queue)
    )
    # The task's second attempt is a transient event, as after its worker has died.
    failed = api.RespondWorkflowTaskFailedRequest(namespace="default", task_token=task.task_token)
    await service.respond_workflow_task_failed(failed)

    async def has_a_second_attempt():
        return (await handle.describe()).raw_description.pending_workflow_task.attempt > 1

    await until(has_a_second_attempt)
    late, heard_late = await listen(client, rig.task_queue)
    for notice in ("tripgate/app/one", "tripgate/app/two"):
        await fleet.feed.post(notice)
        await until(lambda notice=notice: notice in heard and notice in heard_late)
    assert late.feed.changes.notices == ["tripgate/app/one", "tripgate/app/two"]
