"""What stays out of the way, out of storage, and out of other circuits."""

import asyncio
import json
import logging
from datetime import timedelta

from redis.asyncio import Redis
from temporalio import activity, workflow
from temporalio.client import Client

from tests.support.app import say_fallback
from tests.support.history import runs
from tests.support.marks import mainly
from tests.support.waiting import until
from tripgate import gate
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.phases import FOLLOWING
from tripgate.host import hosted
from tripgate.testing import Reply

TIMEOUT = timedelta(seconds=60)


@workflow.defn(sandboxed=False)
class Many:
    @workflow.run
    async def run(self, count: int) -> int:
        calls = (
            workflow.execute_local_activity("ask", "hi", start_to_close_timeout=TIMEOUT) for _ in range(count)
        )
        return (await asyncio.gather(*calls)).count("hi")


@mainly("redis")
async def test_healthy_calls_that_are_not_shown_send_nothing_and_wait_for_nothing(either_rig, monkeypatch):
    rig, requests = either_rig, []

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=say_fallback)
    async def ask(prompt: str) -> str:
        return prompt

    client = await Client.connect(rig.address)
    send = client.service_client._rpc_call

    async def spy(rpc, *arguments, **options):
        requests.append(rpc)
        return await send(rpc, *arguments, **options)

    monkeypatch.setattr(client.service_client, "_rpc_call", spy)
    worker = await rig.worker(
        [ask], client=client, plugin=(plugin := rig.plugin(show_healthy=False)), worker={"workflows": [Many]}
    )

    async with hosted(client, plugin.options) as registry:
        await until(
            lambda: len(registry.fleet.feed.changes.present) and registry.fleet.feed.attached.is_set()
        )
    assert await rig.client.execute_workflow(Many.run, 1, id=rig.name, task_queue=worker.queue) == 1

    waits = []
    requests.clear()
    monkeypatch.setattr("tripgate.activities.fleet.breaker.Breaker.admit", lambda *_, **__: waits.append(1))
    assert await rig.client.execute_workflow(Many.run, 1000, id=rig.name, task_queue=worker.queue) == 1000
    await worker.stop()
    assert (set(requests) - {"get_workflow_execution_history"}, waits) == (set(), [])
    assert (await rig.status()).policy is None


async def test_redis_shows_the_circuit_and_is_repaired_but_never_believed(rig):
    state, stats = (f"inference:circuit:{rig.name}:ask:{suffix}" for suffix in ("state", "stats"))
    async with Redis.from_url(rig.redis_url) as redis:
        await redis.set(state, "open")
        worker = await rig.worker()
        assert not (await worker.call()).skipped
        await rig.trip(worker)

        async def shown():
            assert (await worker.call()).skipped
            return await redis.get(state) == b"open" and await redis.type(stats) == b"string"

        await until(shown)
        for channel in await redis.pubsub_channels(f"*{rig.name}*"):
            for garbage in (b"\xff", b"[]", b"7", b'{"roll_call": 1}', b'{"delivery": {}}', b"[" * 10**5):
                await redis.publish(channel, garbage)
        await redis.pipeline().set(state, "closed").delete(stats).rpush(stats, "garbage").execute()
        await until(shown)
        copy = json.loads(await redis.get(stats))
        assert (copy["format"], copy["failure_counts"]) == (1, {"inference_text_output_empty": 3})


async def test_a_message_from_another_cluster_gets_no_reports_and_changes_nothing(rig):
    worker = await rig.worker()
    await worker.call()
    request = {"workflow_id": rig.key.workflow_id, "revision": 2**62}
    async with Redis.from_url(rig.redis_url) as redis, redis.pubsub(ignore_subscribe_messages=True) as inbox:
        channel = min(await until(lambda: redis.pubsub_channels(f"*{rig.name}*")), key=len)
        await inbox.subscribe(reply_to := f"inbox-{rig.name[::-1]}")
        message = {"roll_call": request, "token": "t", "reply_to": reply_to, "origin": "another cluster"}
        await redis.publish(channel, json.dumps({"ruling": {"roll_call": request, "cooldown": 3600}}))
        await redis.publish(channel, json.dumps(message))
        assert json.loads((await until(inbox.get_message))["data"])["delivery"] is None
    assert not (await worker.call()).skipped


async def test_prompts_and_outputs_stay_out_of_histories_redis_and_logs(rig, caplog):
    caplog.set_level(logging.DEBUG, "tripgate")
    answers = iter(
        [Reply(503, {"error": {"message": "secret-error"}}), "<think>secret-output", "{secret-output"]
    )
    rig.model.answer = lambda prompt: next(answers)
    worker = await rig.worker(expect="json")
    await worker.call("secret-prompt", attempts=2)
    await worker.call("secret-prompt")
    await rig.trip(worker, failures=1)
    async with Redis.from_url(rig.redis_url) as redis:
        stats = await until(lambda: redis.get(rig.key.redis_key("default", "stats")))
    stored = [
        event.SerializeToString()
        for run in await runs(rig.client, rig.key.workflow_id)
        for event in run.events
    ]
    logged = [record.getMessage().encode() for record in caplog.records if record.name.startswith("tripgate")]
    everything = b"".join([stats, *stored, *logged])
    assert b"inference_json_parse_empty" in everything
    assert b"secret-" not in everything


async def test_names_are_data(rig):
    @activity.defn(name="ask")
    @gate(
        lambda component, action, text: component,
        lambda component, action, text: action,
        fallback=lambda *_: "-",
    )
    async def ask(component: str, action: str, text: str) -> str:
        return text

    x, long = rig.name, "é' OR 1=1 *`\x1b[31m\n" * 20
    pairs = [((f"{x}:y", "z"), (x, "y:z")), ((f"{x}/y", "z"), (x, "y/z")), ((x, f"{long}a"), (x, f"{long}b"))]
    worker = await rig.worker([ask])
    for tripped, other in pairs:
        assert (await worker.calls(4, *tripped, ""))[-1].skipped
        assert (await worker.call(*other, "fine")).value == "fine"
        assert (await rig.circuits.get(*tripped)).key == CircuitKey(*tripped)
        assert CircuitKey(*tripped).redis_key("default", "state") != CircuitKey(*other).redis_key(
            "default", "state"
        )
        assert len(CircuitKey(*tripped).workflow_id) <= 255


async def test_namespaces_that_share_a_redis_share_no_circuit(rig, make_rig):
    other = make_rig(await Client.connect(rig.address, namespace="other"), rig.redis_url)
    other.name, other.task_queue = rig.name, rig.task_queue
    here, there = await rig.worker(), await other.worker()
    await other.trip(there)
    rig.model.answer = "Fine."
    assert [(await worker.call()).skipped for worker in (here, there)] == [False, True]
    async with Redis.from_url(rig.redis_url) as redis:
        await until(lambda: redis.get(f"other:inference:circuit:{rig.name}:ask:state"))
        assert await redis.get(f"inference:circuit:{rig.name}:ask:state") is None


async def test_a_flood_of_other_keys_evicts_idle_circuits_but_not_an_open_one(rig, monkeypatch):
    monkeypatch.setattr("tripgate.activities.fleet.connection._MAX_FOLLOWERS", 10)
    plugin = rig.plugin()
    worker = await rig.worker(plugin=plugin)
    await rig.trip(worker)
    assert (await worker.call()).skipped
    async with hosted(worker.client, plugin.options) as runtime:
        tripped = runtime.fleet.followers[rig.key.workflow_id]
        await until(
            lambda: tripped.replica.sync.phase is FOLLOWING and not tripped.is_unreported
        )  # Unreported outcomes would keep it too.
        for number in range(100):
            runtime.breaker((rig.name, f"other-{number}"), None)
        assert len(runtime.fleet.followers) <= 10
        assert runtime.fleet.followers.get(rig.key.workflow_id) is tripped
    assert (await worker.call()).skipped
    assert len(rig.model.calls) == 3
