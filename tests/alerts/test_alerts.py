import asyncio
import threading

import pytest

from tests.support.history import of_type, runs
from tests.support.waiting import until
from tripgate import Policy

OPENED, CLOSED = "inference.circuit.opened", "inference.circuit.closed"


async def all_delivered(rig):
    """Once nothing is pending after a transition, nothing more will be sent for it."""

    async def idle():
        described = (await rig.handle.describe()).raw_description
        return not described.pending_activities and not described.HasField("pending_workflow_task")

    await until(idle)


@pytest.mark.slow
async def test_an_outage_on_three_processes_is_two_posts(rig, receiver):
    policy, release = Policy(cooldown=600), threading.Event()
    workers = await rig.processes(3, policy=policy, plugin={"alert_webhook_url": receiver.url})
    rig.model.answer = lambda prompt: "" if release.wait(60) else "never"
    calls = [await workers[number % 3].start_call(timeout=60) for number in range(20)]
    await until(lambda: len(rig.model.calls) == 20)
    release.set()
    await asyncio.gather(*(call.result() for call in calls))
    await rig.until_state("open")

    async def probe(worker, answer, state):
        rig.model.answer, before = answer, len(rig.model.calls)
        await rig.circuits.probe(rig.name, "ask")

        async def probed():
            await worker.call()
            return len(rig.model.calls) > before

        await until(probed)
        await rig.until_state(state)

    await probe(workers[1], "", "open")
    await probe(workers[2], "Back.", "closed")
    await all_delivered(rig)

    opened, closed = (post.json for post in receiver.posts)
    assert (opened["event"], closed["event"]) == (OPENED, CLOSED)
    assert (opened["component"], opened["action"]) == (rig.name, "ask")
    assert (opened["windowMs"], opened["cooldownMs"]) == (900_000, 600_000)
    assert sum(opened["failureCounts"].values()) >= 3
    assert opened["reason"] in opened["text"] and rig.name in closed["text"]
    assert opened["id"] != closed["id"]


@pytest.mark.parametrize("kind", ["sync", "async"])
async def test_the_callback_hears_of_the_outage_and_the_recovery(rig, kind):
    heard = []

    async def hear(event):
        heard.append(event)

    worker = await rig.worker(plugin=rig.plugin(on_alert=hear if kind == "async" else heard.append))
    await rig.trip(worker)
    await rig.circuits.reset(rig.name, "ask", by="oncall")
    await until(lambda: len(heard) == 2)
    assert [(event.name, event.by) for event in heard] == [(OPENED, None), (CLOSED, "oncall")]


async def test_alerts_reach_a_process_that_does_not_run_the_circuit(rig, receiver):
    heard = []
    plugin = rig.plugin(run_circuits=False, on_alert=heard.append, alert_webhook_url=receiver.url)
    await rig.worker(plugin=plugin)
    await rig.trip(await rig.worker())
    await rig.circuits.reset(rig.name, "ask")
    await all_delivered(rig)
    assert (
        [event.name for event in heard] == [post.json["event"] for post in receiver.posts] == [OPENED, CLOSED]
    )


async def test_without_receivers_nothing_waits(rig):
    await rig.trip(await rig.worker())
    await all_delivered(rig)
    scheduled = of_type(await runs(rig.client, rig.key.workflow_id), "ACTIVITY_TASK_SCHEDULED")
    assert {each.activity_task_scheduled_event_attributes.task_queue.name for each in scheduled} == {
        rig.task_queue
    }


async def test_a_failing_webhook_is_retried_in_order_by_the_next_process(rig, receiver):
    heard, options = [], {"alert_webhook_url": f"{receiver.url}/secret-path"}
    receiver.answer = lambda post: (503, {"Retry-After": "1"})
    first = await rig.worker(plugin=rig.plugin(on_alert=heard.append, **options))
    await rig.trip(first)
    await rig.circuits.reset(rig.name, "ask")
    await until(lambda: len(heard) == 2 and receiver.posts)
    assert "secret-path" not in str((await rig.handle.describe()).raw_description)
    await first.stop()

    refused = len(receiver.posts)
    receiver.answer = lambda post: 204
    await rig.worker(plugin=rig.plugin(**options))
    await all_delivered(rig)
    assert [post.json["event"] for post in receiver.posts] == [OPENED] * (refused + 1) + [CLOSED]
    assert len({post.json["id"] for post in receiver.posts}) == 2
    assert len(heard) == 2


async def test_frozen_receivers_hold_up_neither_calls_nor_transitions(rig, receiver):
    receiver.freeze()
    plugin = rig.plugin(on_alert=lambda event: receiver.closing.wait(), alert_webhook_url=receiver.url)
    worker = await rig.worker(plugin=plugin)
    await rig.trip(worker)
    await until(lambda: receiver.posts)
    assert (await worker.call()).skipped
    rig.model.answer = "Back."
    await rig.circuits.probe(rig.name, "ask")

    await worker.until_call(lambda result: not result.degraded)
    await rig.until_state("closed")
    assert {post.json["event"] for post in receiver.posts} == {OPENED}
    receiver.closing.set()
    await until(lambda: receiver.posts[-1].json["event"] == CLOSED)
