"""The shared server has Temporal Cloud's limits."""

import pytest
from temporalio.api.common.v1 import Payload
from temporalio.client import WorkflowUpdateFailedError
from temporalio.common import RawValue
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from tests.limits.texts import emoji, noise
from tests.support.waiting import until
from tripgate import Executor, Pool, fallbacks
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.pools.commands import pool_view
from tripgate.activities.rounds.scoreboard_client import read_standings
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import BURST_WORKFLOW, bulletin_id, burst_id
from tripgate.operator.attributes import register_search_attributes
from tripgate.routing.protocol import pool_id
from tripgate.routing.rounds.protocol import SCOREBOARD_WORKFLOW, RoundReport, scoreboard_id
from tripgate.workflows.registry import WORKFLOWS
from tripgate.workflows.rounds import ScoreboardWorkflow


def scoreboard_worker(rig):
    gateway = TemporalGateway(rig.client, scoreboard_id(rig.key))
    options = {"workflow_runner": UnsandboxedWorkflowRunner(), "build_id": "tests"}
    return gateway, Worker(
        gateway.client, task_queue=gateway.task_queue, workflows=[ScoreboardWorkflow], **options
    )


async def tell_scoreboard(rig, gateway, report):
    await gateway.signal_with_start(SCOREBOARD_WORKFLOW, gateway.task_queue, [rig.key, None], "round", report)


@pytest.mark.slow
async def test_a_pool_of_2000_random_names_is_read_whole(rig):
    names = sorted(noise(46) for _ in range(2000))
    worker = await rig.worker(pool=Pool(map(Executor, names)))
    await worker.call()
    gateway, workflow_id = TemporalGateway(rig.client, rig.task_queue), pool_id(rig.name, "ask")

    async def declared():
        return await pool_view(gateway, workflow_id, await gateway.memo(workflow_id), everyone=True)

    assert [member.name for member in (await until(declared)).members] == names


async def test_joins_whose_meta_outgrows_the_memo_reach_operators_and_workers(rig):
    await rig.worker()
    metas = {f"node-{number:02}": {"key": noise(4085)} for number in range(14)}
    gateway, workflow_id = TemporalGateway(rig.client, rig.task_queue), pool_id(rig.name, "ask")
    for count, (name, meta) in enumerate(metas.items(), 1):
        assert len((await rig.pools.join(rig.name, "ask", Executor(name, meta=meta))).executors) == count
    view = await pool_view(gateway, workflow_id, await gateway.memo(workflow_id))
    assert {member.name: member.joined for member in view.members} == metas


async def test_a_review_shows_10000_emoji(rig):
    rig.model.answer, shown = "", emoji(10_000)
    worker = await rig.worker(fallback=fallbacks.human_review(show=lambda _: shown + "more"))
    call = await worker.start_call()

    async def mine():
        return [review for review in await rig.circuits.reviews() if review.component == rig.name]

    (review,) = await until(mine)
    assert review.detail == shown
    await rig.circuits.resolve(review.id, emoji(16_000))
    assert len((await call.result()).value) == 16_000


async def test_a_circuit_with_names_and_notes_of_500_emoji_keeps_every_event(rig):
    await register_search_attributes(rig.client)
    await rig.worker()
    key, notes = CircuitKey(emoji(500), emoji(500), emoji(500)), [emoji(500) for _ in range(10)]
    for note in notes:
        await rig.circuits.force_open(key.component, key.action, executor=key.executor, reason=note, by=note)

    async def indexed():
        described = await rig.client.get_workflow_handle(key.workflow_id).describe()
        return described.search_attributes.get("TripgateComponent")

    assert key.component.startswith((await until(indexed))[0])
    events = await rig.circuits.events(key.component, key.action, executor=key.executor)
    assert [event.by for event in events] == notes


@pytest.mark.parametrize("length", [40, 190])
async def test_the_standings_of_500_executors_are_read_whole(rig, length):
    gateway, worker = scoreboard_worker(rig)
    names = sorted(noise(length) for _ in range(500))
    async with worker:
        await tell_scoreboard(rig, gateway, RoundReport("1", members=names))

        async def seated():
            return list((await read_standings(gateway, rig.key)).executors)

        assert await until(seated) == names


def sent(data, encoding=b"json/plain"):
    return RawValue(Payload(metadata={"encoding": encoding}, data=data))


MALFORMED = [
    [],
    [{"a": 1}, "two", 3],
    [b"bytes"],
    [sent(b"\xff", b"unknown")],
    [sent(b"{")],
    [sent(b"[" * 5000 + b"]" * 5000)],
    [float("nan")],
    ["\ud800"],
    [["x" * 50_000]],
    [{"id": "x" * 50_000, "kind": "restore", "by": "me", "values": {"": 1}}],
    [{"id": "1", "kind": "override", "by": "me", "changes": {"backoff": 10**400}}],
    [{"probe": "p", "lease": float("inf")}],
]


async def test_no_malformed_signal_or_update_stops_a_workflow(rig):
    rig.model.answer = ""
    worker = await rig.worker(fallback=fallbacks.human_review())
    call = await worker.start_call()

    async def mine():
        return [review for review in await rig.circuits.reviews() if review.component == rig.name]

    (review,) = await until(mine)
    await rig.circuits.force_open(rig.name, "ask")
    await rig.circuits.force_open(provider=rig.name)
    await rig.pools.join(rig.name, "ask", Executor("a"))
    gateway, scoring = scoreboard_worker(rig)
    signals = {
        rig.key.workflow_id: ["report", "command", "reset", "force_open"],
        CircuitKey.of_provider(rig.name).workflow_id: ["report", "command"],
        bulletin_id(rig.task_queue): ["post"],
        pool_id(rig.name, "ask"): ["report", "command", "new_epoch", "restore"],
        review.id: ["resolve"],
        gateway.task_queue: ["round", "reruns", "pardon"],
    }
    assert len(signals) == len(WORKFLOWS)  # The scoreboard is not among those, and a burst takes no signal.
    await until(lambda: gateway.memo(bulletin_id(rig.task_queue)))
    async with scoring:
        await tell_scoreboard(rig, gateway, RoundReport("1"))
        for workflow_id, names in signals.items():
            handle = rig.client.get_workflow_handle(workflow_id)
            for name in names:
                for inputs in MALFORMED:
                    await handle.signal(name, args=inputs)
            await handle.query("__temporal_workflow_metadata")  # Which is answered after the signals.
            assert (await handle.describe()).status.name == "RUNNING"
    for inputs in MALFORMED[1:]:
        with pytest.raises(WorkflowUpdateFailedError):
            await rig.handle.execute_update("request_probe", args=inputs)
    burst = await rig.client.start_workflow(
        BURST_WORKFLOW, None, id=burst_id(rig.task_queue), task_queue=rig.task_queue
    )
    for inputs in MALFORMED[1:]:
        with pytest.raises(WorkflowUpdateFailedError):
            await burst.execute_update("admit", args=inputs)
    assert await burst.execute_update("admit") is True

    epoch = (await rig.pools.get(rig.name, "ask")).epoch
    await rig.client.get_workflow_handle(pool_id(rig.name, "ask")).signal("new_epoch", args=["now", "alice"])
    assert (await rig.pools.new_epoch(rig.name, "ask")).epoch == epoch + 2
    await rig.handle.signal("reset", args=["fixed", "alice"])
    assert (await rig.until_state("closed")).reason == "reset: fixed"
    assert list((await rig.pools.join(rig.name, "ask", Executor("b"))).executors) == ["a", "b"]
    await rig.circuits.resolve(review.id, "fine")
    assert (await call.result()).value == "fine"
