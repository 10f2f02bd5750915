"""Lists and events through `Circuits`."""

import asyncio
import time
from contextlib import aclosing
from datetime import UTC, datetime

import pytest
from temporalio.api.sdk.v1 import WorkflowMetadata

from tests.support.history import runs
from tests.support.operating import HOSTILE_NAMES, pool_with_one_deactivated
from tests.support.waiting import until
from tripgate import Circuits, Event, Executor
from tripgate.activities.fleet.gateway import from_memo
from tripgate.activities.pools.commands import send_to_pool
from tripgate.circuits.sync.protocol import RECENT_MEMO
from tripgate.operator import workflow_finder as directory
from tripgate.routing.protocol import PoolCommand, pool_id
from tripgate.workflows import history


async def listed(rig, circuits=None, **options):
    return [
        status for status in await (circuits or rig.circuits).list(**options) if status.component == rig.name
    ]


async def page_of(rig, workflow_id):
    handle = rig.client.get_workflow_handle(workflow_id)
    return (await handle.query("__temporal_workflow_metadata", result_type=WorkflowMetadata)).current_details


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(history, "_MAX_EVENTS", 40)


async def test_listing_pages_and_needs_no_worker(rig, monkeypatch):
    worker = await rig.worker()
    await asyncio.gather(*(rig.circuits.force_open(rig.name, f"open {n}") for n in range(7)))
    await rig.circuits.probe(rig.name, "open 0")
    await rig.circuits.reset(rig.name, "closed")
    await worker.stop()
    monkeypatch.setattr(directory, "PAGE_SIZE", 3)
    monkeypatch.setattr(directory, "_CONFIRMED", 0)  # Leaves only what the pages hold.
    reader = Circuits(rig.client, task_queue="another")
    tripped = [*((f"open {n}", "open") for n in range(1, 7)), ("open 0", "half-open")]

    async def lists(expected, **options):
        return [(status.action, status.state) for status in await listed(rig, reader, **options)] == expected

    await until(lambda: lists([*tripped, ("closed", "closed")]))
    assert await lists(tripped, tripped=True)
    assert len(await reader.events(rig.name)) == 9


async def test_a_list_shows_a_command_at_once_and_drops_a_terminated_circuit(rig):
    await rig.worker()
    for command, count in [
        (rig.circuits.force_open, 1),
        (rig.circuits.reset, 0),
        (rig.circuits.force_open, 1),
    ]:
        await command(rig.name, "ask")
        assert len(await listed(rig, tripped=True)) == count
    await rig.handle.terminate()
    assert await listed(rig) == []
    assert len(await rig.circuits.events(rig.name, "ask")) == 3


async def test_events_reach_past_the_memo_and_through_continue_as_new(rig, pools, short_runs):
    await rig.worker()
    for number in range(14):
        status = await rig.circuits.force_open(rig.name, "ask", reason=str(number))
        await pools.join(rig.name, "ask", Executor("a"), reason=str(number))
        if number == 1:
            second = datetime.fromtimestamp(status.changed_at - 0.001, UTC)
    for workflow_id in (rig.key.workflow_id, pool_id(rig.name, "ask")):
        assert len(await runs(rig.client, workflow_id)) > 1
    reasons = [f"{command}: {number}" for number in range(14) for command in ("forced open", "join")]
    assert [event.reason for event in await rig.circuits.events(rig.name, "ask")] == reasons
    assert [event.reason for event in await rig.circuits.events(rig.name, since=second)] == reasons[2:]
    assert [event.reason for event in await rig.circuits.events(rig.name, executor="a")] == reasons[1::2]

    page = await page_of(rig, rig.key.workflow_id)
    assert all(f"forced open: {number} " in page for number in range(4, 14))


async def test_a_pool_hands_over_its_commands_together_with_their_events(rig, pools, short_runs):
    gateway = rig.circuits._directory.gateway
    for number in range(40):  # With no worker yet, so the run's first task finds its history long.
        await send_to_pool(gateway, rig.key, PoolCommand(str(number), "epoch", "test", str(number)))
    await rig.worker()
    await pools.new_epoch(rig.name, "ask", reason="later")
    # A run's first memo is all that readers have until a worker takes the run up.
    second = (await runs(rig.client, pool_id(rig.name, "ask")))[1]
    memo = second.events[0].workflow_execution_started_event_attributes.memo
    shown = from_memo(memo, RECENT_MEMO, list[Event])
    assert len(shown) == 10 and any(event.reason.endswith(" 39") for event in shown)


async def test_watch_gives_each_event_once_and_in_order_through_a_burst(rig, pools):
    await rig.worker()
    await rig.circuits.force_open(rig.name, "ask", reason="too early")
    async with aclosing(rig.circuits.watch(rig.name)) as happening, asyncio.timeout(60):
        await rig.circuits.force_open(rig.name, "new")
        assert (await anext(happening)).action == "new"
        for number in range(13):
            await rig.handle.signal("force_open", str(number))
        assert [(await anext(happening)).reason for _ in range(13)] == [
            f"forced open: {n}" for n in range(13)
        ]
        await pools.new_epoch(rig.name, "ask")
        assert (await anext(happening)).name == "inference.pool.steered"


async def test_a_deactivated_executor_is_tripped_until_restored(rig, pools):
    began = time.time()
    await pool_with_one_deactivated(rig, pools)

    async def tripped():
        return await listed(rig, tripped=True)

    (status,) = await until(tripped)
    assert (status.executor, status.state, status.deactivated) == ("bad", "open", True)
    assert status.changed_at > began and "miss rate" in status.reason
    assert (await rig.circuits.reset(rig.name, "ask", executor="bad")).deactivated
    page = await page_of(rig, pool_id(rig.name, "ask"))
    assert "` bad `: **deactivated**, 0% of the traffic" in page and status.reason in page
    await pools.restore(rig.name, "ask", "bad")
    assert (await rig.circuits.get(rig.name, "ask", executor="bad")).state == "closed"
    events = [event.name for event in await rig.circuits.events(rig.name, "ask") if ".pool." in event.name]
    assert events == ["inference.pool.deactivated", "inference.pool.restored"]


async def test_names_stay_text_in_a_query_and_select_no_neighbour(rig):
    await rig.worker()
    names = [*HOSTILE_NAMES, "ask", "ask more", "長" * 499]
    await asyncio.gather(*(rig.circuits.force_open(rig.name, name) for name in names))
    for name in names:
        assert [event.action for event in await rig.circuits.events(rig.name, name)] == [name]
    assert {status.action for status in await listed(rig)} == set(names)


async def test_a_pooled_actions_events_include_its_executors_circuits(rig):
    await rig.worker()
    for action in ("100%_", "長" * 500):
        await rig.circuits.force_open(rig.name, action, executor="a")
    reader = Circuits(rig.client, task_queue=rig.task_queue)
    for action in ("100%_", "長" * 500):
        (event,) = await until(lambda action=action: reader.events(rig.name, action))
        assert event.executor == "a"
