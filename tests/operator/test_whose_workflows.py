"""Which workflows an operator reaches: paused ones, and those of one application among several."""

from temporalio.api.workflowservice.v1 import PauseWorkflowExecutionRequest

from tests.support.rig import Rig
from tests.support.waiting import until
from tripgate import Circuits, Executor, Pool, Pools, fallbacks
from tripgate.routing.protocol import pool_id


def named(rig, records):
    return [record for record in records if record.component == rig.name]


def neighbour(rig):
    """Another application, with the same names and a task queue of its own."""
    other = Rig(rig.client, rig.redis_url, rig.model, f"{rig.name}-other", rig.stack)
    other.name = rig.name
    return other


async def pause(client, workflow_id):
    request = PauseWorkflowExecutionRequest(
        namespace=client.namespace, workflow_id=workflow_id, identity="tests", reason="a test", request_id="1"
    )
    await client.workflow_service.pause_workflow_execution(request)

    async def listed():
        query = f"WorkflowId = '{workflow_id}' AND ExecutionStatus = 'Paused'"
        return (await client.count_workflows(query)).count

    await until(listed)


async def test_paused_workflows_are_still_shown(rig):
    rig.model.answer = ""
    worker = await rig.worker(fallback=fallbacks.human_review())
    await worker.start_call()

    async def reviews():
        return named(rig, await rig.circuits.reviews())

    (review,) = await until(reviews)
    await rig.circuits.force_open(rig.name, "ask")
    await rig.pools.join(rig.name, "ask", Executor("a"))
    for workflow_id in (rig.key.workflow_id, pool_id(rig.name, "ask"), review.id):
        await pause(rig.client, workflow_id)
    stranger = Circuits(rig.client, task_queue="no-fleet")
    assert (await stranger.get(rig.name, "ask")).state == "open"
    assert [status.state for status in named(rig, await stranger.list())] == ["open"]
    assert [list(pool.executors) for pool in named(rig, await rig.pools.list())] == [["a"]]
    assert await reviews() == [review]


async def test_each_application_steers_and_reads_its_own_circuit(rig):
    first, second, name = rig, neighbour(rig), rig.name
    await first.worker()
    await second.worker()
    await first.circuits.force_open(name, "ask", reason="first")
    stranger = Circuits(rig.client, task_queue="no-fleet")
    assert (await stranger.get(name, "ask")).state == "open"
    assert (await second.circuits.get(name, "ask")).state == "closed"

    await second.circuits.disable(name, "ask", reason="second")
    for each, reason in ((first, "forced open: first"), (second, "disabled: second")):
        assert (await each.circuits.get(name, "ask")).reason == reason
        assert [status.reason for status in named(rig, await each.circuits.list())] == [reason]
        assert [event.reason for event in await each.circuits.events(name, "ask")] == [reason]
        assert [event.reason for event in await each.circuits.events(name)] == [reason]

    assert (await stranger.reset(name, "ask")).state == "closed"
    assert (await first.status()).state == "closed"
    assert (await second.status()).disabled


async def test_each_application_has_its_own_pool_whose_epoch_resets_its_own_executors(rig):
    first, second, name = rig, neighbour(rig), rig.name
    rig.model.answer = ""
    for each, stake in ((first, 1), (second, 2)):
        worker = await each.worker(pool=Pool([Executor("a", stake)]))
        await worker.calls(4)

        async def excluded(each=each, stake=stake):
            executors = (await each.pools.get(name, "ask")).executors.values()
            return [(e.state, e.stake, e.missed > 0) for e in executors] == [("excluded", stake, True)]

        await until(excluded)
        assert [pool.executors["a"].stake for pool in named(rig, await each.pools.list())] == [stake]

    assert (await second.pools.new_epoch(name, "ask")).epoch == 1

    async def reset():
        return (await second.pools.get(name, "ask")).executors["a"].state == "healthy"

    await until(reset)
    for pools in (first.pools, Pools(rig.client, task_queue="no-fleet")):
        pool = await pools.get(name, "ask")
        assert (pool.epoch, pool.executors["a"].state) == (0, "excluded")


async def test_each_application_lists_its_own_reviews(rig):
    first, second = rig, neighbour(rig)
    rig.model.answer, calls = "", {}
    for each, text in ((first, "first"), (second, "second")):
        calls[text] = await (await each.worker(fallback=fallbacks.human_review(show=str))).start_call(text)

    async def both():
        return len(named(rig, await Circuits(rig.client, task_queue="no-fleet").reviews())) == 2

    await until(both)
    for each, text in ((first, "first"), (second, "second")):
        (review,) = named(rig, await each.circuits.reviews())
        await each.circuits.resolve(review.id, review.detail)
        assert (await calls[text].result()).value == text
