"""The gate fits any activity, converter and way of adding the plugin."""

import dataclasses
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from cryptography.fernet import Fernet
from temporalio import activity
from temporalio.api.common.v1 import Payload
from temporalio.client import Client, WorkflowFailureError
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.converter import PayloadCodec
from temporalio.worker import Replayer, SharedStateManager, Worker

from tests.gate import kinds
from tests.gate.kinds import Read, Shelf, Shelve, TwoSteps
from tests.support.app import Caller, gated_ask
from tests.support.waiting import until

TEXTS = ["atlas", "", "", "", "atlas"]


class Encrypting(PayloadCodec):
    """Strict: it cannot read a payload that it did not write."""

    fernet = Fernet(Fernet.generate_key())

    async def encode(self, payloads):
        metadata = {"encoding": b"binary/encrypted"}
        return [Payload(metadata=metadata, data=self.fernet.encrypt(p.SerializeToString())) for p in payloads]

    async def decode(self, payloads):
        return [Payload.FromString(self.fernet.decrypt(payload.data)) for payload in payloads]


async def shelve(rig, worker, kind, local=False):
    arguments = [kind, local, rig.name, TEXTS]
    results = await rig.client.execute_workflow(
        Shelve.run, args=arguments, id=rig.name, task_queue=worker.queue
    )
    assert [result.value for result in results] == [Shelf("atlas")] + [Shelf("spare")] * 4
    assert [result.skipped for result in results] == [False] * 4 + [True]
    await rig.until_state("open", kind)


@pytest.mark.parametrize(
    ("kind", "local"), [*((kind, False) for kind in kinds.KINDS), ("async", True), ("sync method", True)]
)
@pytest.mark.slow
async def test_each_kind_of_activity_trips(rig, kind, local):
    library = kinds.Library()
    activities = [kinds.asynchronous, kinds.synchronous, library.method, library.sync_method]
    threads = rig.stack.enter_context(ThreadPoolExecutor(100))
    worker = await rig.worker(activities, worker={"workflows": [Shelve], "activity_executor": threads})
    await shelve(rig, worker, kind, local)


@pytest.mark.slow
async def test_an_activity_in_a_process_pool_trips(rig):
    spawn = multiprocessing.get_context("spawn")
    options = {
        "workflows": [Shelve],
        "activity_executor": rig.stack.enter_context(ProcessPoolExecutor(1, spawn)),
        "max_concurrent_activities": 1,
        "shared_state_manager": SharedStateManager.create_from_multiprocessing(
            rig.stack.enter_context(spawn.Manager())
        ),
    }
    await shelve(rig, await rig.worker([kinds.synchronous], worker=options), "sync")


async def test_standalone_activities_trip(rig):
    worker = await rig.worker([kinds.asynchronous], worker={"workflows": []})
    options = {"task_queue": worker.queue, "start_to_close_timeout": kinds.TIMEOUT, "id": rig.name}
    results = [
        await rig.client.execute_activity(kinds.asynchronous, args=[rig.name, t], **options) for t in TEXTS
    ]
    assert results == [Shelf("atlas")] + [Shelf("spare")] * 4


async def test_pydantic_values_under_an_encrypting_codec_with_the_plugin_on_the_client(rig):
    converter = dataclasses.replace(pydantic_data_converter, payload_codec=Encrypting())
    client = await Client.connect(rig.address, data_converter=converter, plugins=[rig.plugin()])
    worker = await rig.worker([kinds.book], client=client, worker={"workflows": [Read], "plugins": []})

    async def read(text):
        return await client.execute_workflow(
            Read.run, args=[rig.name, text], id=rig.name, task_queue=worker.queue
        )

    assert await read("Atlas") == ["Atlas", "Atlas", "False"]
    assert [await read(text) for text in ("", "", "Atlas")] == [["spare", "spare", "True"]] * 3
    await rig.until_state("open", "book")


async def test_workers_of_one_client_share_a_view_even_if_given_the_plugin_twice(rig):
    plugin = rig.plugin()
    client = await Client.connect(rig.address, plugins=[plugin])
    first = await rig.worker(client=client, worker={"plugins": []})
    with pytest.warns(UserWarning, match="same plugin type"):
        second = await rig.worker(client=client, plugin=plugin)
    rig.model.answer = ""
    assert [(await worker.call()).skipped for worker in (first, second, first, second)] == [False] * 3 + [
        True
    ]
    await first.stop()
    await rig.circuits.reset(rig.name, "ask")


async def test_without_the_plugin_the_error_says_what_to_add(rig):
    worker = await rig.worker(worker={"plugins": [], "workflows": [Caller, Shelve]})
    with pytest.raises(WorkflowFailureError) as failure:
        await worker.call(attempts=0)
    assert "plugins=[TripgatePlugin()]" in failure.value.cause.cause.message
    assert rig.model.calls == []


@pytest.mark.slow
async def test_a_workflow_from_before_the_plugin_finishes_and_replays_after_it(rig):
    asked = []

    @activity.defn(name="ask")
    async def ungated(prompt: str) -> str:
        asked.append(prompt)
        return "before"

    options = {"task_queue": rig.name, "workflows": [TwoSteps], "max_cached_workflows": 0}
    async with Worker(rig.client, activities=[ungated], **options):
        handle = await rig.client.start_workflow(TwoSteps.run, id=rig.name, task_queue=rig.name)
        await until(lambda: asked)
    rig.model.answer = ""
    gated = gated_ask(rig.model.base_url, rig.name)
    async with Worker(rig.client, activities=[gated], plugins=[rig.plugin()], **options):
        await handle.signal(TwoSteps.resume)
        assert await handle.result() == ["before", "fallback for second"]
    for plugins in ([rig.plugin()], []):
        await Replayer(workflows=[TwoSteps], plugins=plugins).replay_workflow(await handle.fetch_history())
