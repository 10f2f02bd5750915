"""Takes every workflow down its branches, and fetches the histories that this leaves on the server."""

import asyncio
import uuid
from contextlib import AsyncExitStack

from temporalio.client import WorkflowFailureError

from tests.support.history import runs
from tests.support.reports import delivery
from tests.support.rig import Rig
from tests.support.waiting import until
from tripgate import Executor, Policy, Pool, fallbacks
from tripgate.activities.alerts.summarizing import Summarizing
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.events import OPENED, Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync import protocol
from tripgate.routing.protocol import PoolReport, pool_id
from tripgate.testing import Reply

POLICIES = {
    "consecutive": Policy(cooldown=1),
    "count": Policy(rule="count", cooldown=1, probes=2),
    "rate": Policy(rate=0.5, min_samples=4, cooldown=1, backoff=2, jitter=0.2),
    "adaptive": Policy.adaptive(cooldown=1),
}


async def until_continued(handle, signal, messages):
    run = (await handle.describe()).run_id
    for message in messages:
        await handle.signal(signal, message)
        if (await handle.describe()).run_id != run:
            return


async def circuit(rig, policy, failure=""):
    worker = await rig.worker(policy=policy, plugin=rig.plugin(on_alert=lambda event: None))

    async def call_until(holds):
        async def reached():
            await worker.call()
            return holds(await rig.status())

        await until(reached)
        return await rig.status()

    await worker.calls(2)
    rig.model.answer = failure
    opened = await call_until(lambda status: status.state == "open")
    await call_until(lambda status: status.state == "open" and status.generation > opened.generation)
    rig.model.answer = "Back."
    await call_until(lambda status: status.state == "closed")
    await rig.circuits.override(rig.name, "ask", {"threshold": 5}, by="operator")
    await rig.circuits.disable(rig.name, "ask", by="operator")
    await rig.circuits.force_open(rig.name, "ask", duration=600, by="operator")
    await rig.circuits.probe(rig.name, "ask", by="operator")
    await rig.handle.signal("reset", "from the UI")
    await rig.until_state("closed")
    reports = (delivery("GGFG", sequence=number, policy=policy) for number in range(1, 10_000))
    await until_continued(rig.handle, protocol.REPORT_SIGNAL, reports)
    await rig.circuits.force_open(rig.name, "ask", by="operator")
    return [rig.key.workflow_id]


async def provider(rig):
    rig.model.answer = Reply(503, {})
    worker = await rig.worker(provider=rig.name)

    async def reaches(state):
        await worker.call()
        return (await rig.circuits.get(provider=rig.name)).state == state

    await until(lambda: reaches("open"))
    rig.model.answer = "Back."
    await until(lambda: reaches("closed"))
    return [CircuitKey.of_provider(rig.name).workflow_id]


async def alert_burst(rig):
    await rig.worker()
    fleet, posted = FleetConnection(rig.client, rig.task_queue, None), []

    async def post(event):
        posted.append(event)

    for number in range(7):
        await Summarizing(fleet, post)(
            Event(OPENED, f"{number}@1", 0, "a", str(number), "open", "closed", "", 1, 1)
        )
    assert len(posted) == 5
    return [protocol.burst_id(rig.task_queue)]


async def bulletin(rig):
    await rig.trip(await rig.worker())
    handle = rig.client.get_workflow_handle(protocol.bulletin_id(rig.task_queue))
    await until(lambda: TemporalGateway(rig.client, rig.task_queue).memo(handle.id))
    await until_continued(
        handle, protocol.POST_SIGNAL, ([f"tripgate/a/{number}"] for number in range(10_000))
    )
    return [handle.id]


async def pool(rig):
    rig.model.answer = lambda executor: "" if executor == "dead" else "Fine."
    worker = await rig.worker(pool=Pool([Executor("dead", 5), Executor("alive")], epoch=3600))
    pools, names = rig.pools, (rig.name, "ask")

    async def excluded():
        await worker.call()
        return (await rig.circuits.get(*names, executor="dead")).state == "open"

    await until(excluded)
    await pools.join(*names, Executor("new", 2, tier=1), by="operator")
    await pools.set_stake(*names, "alive", 3, by="operator")
    await pools.set_reputation(*names, "alive", 50, by="operator")
    await pools.leave(*names, "new", by="operator")
    await pools.new_epoch(*names, by="operator")
    handle = rig.client.get_workflow_handle(pool_id(*names))
    tallies = (PoolReport("worker", number, {"alive": (9, 1)}, []) for number in range(1, 10_000))
    await until_continued(handle, protocol.REPORT_SIGNAL, tallies)
    await pools.set_stake(*names, "alive", 4, by="operator")
    return [handle.id, f"{rig.key.workflow_id}/dead"]


async def review(rig):
    rig.model.answer = ""
    call = await (await rig.worker(fallback=fallbacks.human_review(max_wait=600))).start_call()

    async def pending():
        return [each for each in await rig.circuits.reviews() if each.component == rig.name]

    (item,) = await until(pending)
    await rig.circuits.resolve(item.id, "By hand.", by="operator")
    await call.result()
    return [call.id, item.id]


async def waiting_caller(rig):
    worker = await rig.worker(fallback=fallbacks.wait_for_recovery(max_wait=4))
    await rig.circuits.force_open(rig.name, "ask", duration=1)
    calls = [await worker.start_call(local=local) for local in (False, True)]
    await asyncio.gather(*(call.result() for call in calls), return_exceptions=True)
    await rig.circuits.force_open(rig.name, "ask")
    calls.append(await worker.start_call())
    try:
        await calls[-1].result()
    except WorkflowFailureError:
        return [call.id for call in calls]
    raise AssertionError("the wait should have run out")


async def degraded_caller(rig):
    rig.model.answer = ""
    call = await (await rig.worker()).start_call()
    assert (await call.result()).degraded
    return [call.id]


async def record(client, model, redis_url):
    """Yields a name and a history for each run."""
    scenarios = [(f"circuit-{rule}", circuit, redis_url, policy) for rule, policy in POLICIES.items()]
    scenarios.append(("circuit-without-redis", circuit, "", POLICIES["consecutive"]))
    overloaded = Reply(503, {"error": {"message": "Overloaded."}}, {"retry-after": "3"})
    scenarios.append(("circuit-overloaded", circuit, redis_url, Policy(), overloaded))
    scenarios += [
        (each.__name__, each, "")
        for each in (provider, alert_burst, bulletin, pool, review, waiting_caller, degraded_caller)
    ]
    for name, scenario, redis, *arguments in scenarios:
        model.answer = "A usable answer."
        async with AsyncExitStack() as stack:
            rig = Rig(client, redis, model, f"recorded-{uuid.uuid4().hex[:6]}", stack)
            workflow_ids = await scenario(rig, *arguments)
        for workflow_id in workflow_ids:
            for history in await runs(client, workflow_id):
                yield name.replace("_", "-"), history
