"""A worker whose connection to Temporal is slow, replaced or throttled."""

import asyncio
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest
from temporalio.client import Client
from temporalio.service import RPCError, RPCStatusCode
from temporalio.worker import Worker

from tests.support.app import Caller, gated_ask
from tests.support.rig import Member
from tests.support.waiting import until
from tripgate.activities.background import Tasks
from tripgate.activities.fleet.change_feed import ChangeFeed
from tripgate.circuits.sync.memo_reader import Read
from tripgate.circuits.sync.process import Process
from tripgate.circuits.sync.request_budget import RequestBudget
from tripgate.host import hosted
from tripgate.routing.follower import PoolFollower
from tripgate.routing.pool import Executor, Pool
from tripgate.routing.protocol import PoolView


class Relay:
    """Passes connections on to the tests' server, and holds each answer for `delay` seconds."""

    def __init__(self, target):
        self.delay, self._target, self._writers = 0, target.split(":"), []

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"

    def cut(self):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, requests, to_client):
        answers, to_server = await asyncio.open_connection(*self._target)
        self._writers += [to_client, to_server]
        await asyncio.gather(
            self._copy(requests, to_server, lambda: 0), self._copy(answers, to_client, lambda: self.delay)
        )

    async def _copy(self, reader, writer, delay):
        loop, due = asyncio.get_running_loop(), 0
        with suppress(OSError):
            while data := await reader.read(2**16):
                due = max(due + 1e-6, loop.time() + delay())  # In order, even when the delay ends.
                loop.call_at(due, lambda data=data: writer.is_closing() or writer.write(data))


@pytest.fixture
async def relay(temporal):
    relay = Relay(temporal.address)
    await relay.start()
    yield relay
    relay.cut()


async def test_tripgate_follows_a_worker_to_its_new_client(relay, make_rig, client):
    rig = make_rig(client)
    member, plugin = Member(client, rig.name, rig.stack), rig.plugin()
    old, new = await Client.connect(relay.address), await Client.connect(rig.address)
    ask = gated_ask(rig.model.base_url, rig.name)
    options = {"workflows": [Caller], "activities": [ask], "plugins": [plugin], "build_id": "tests"}
    async with Worker(old, task_queue=member.queue, **options) as worker:
        await member.call()
        async with hosted(old, plugin.options) as registry:
            worker.client = new
            await until(lambda: registry.fleet.gateway.client.service_client is new.service_client)
        relay.cut()

        # Only this process runs the circuit, and only the bulletin can tell it of a command.
        await rig.trip(member)
        rig.model.answer = "Back."
        await rig.circuits.reset(rig.name, "ask")
        await member.until_call(lambda result: not result.degraded)
        await rig.circuits.force_open(rig.name, "ask")
        await member.until_call(lambda result: result.skipped)


async def test_a_new_worker_obeys_an_open_circuit_when_temporal_takes_two_seconds_to_answer(
    relay, make_rig, client
):
    rig = make_rig(client)
    await rig.trip(await rig.worker())
    slow = await Client.connect(relay.address)
    relay.delay = 2
    newcomer = await rig.worker(client=slow, plugin=rig.plugin(run_circuits=False))
    newcomer.client = client
    result = await newcomer.call(local=True)
    relay.delay = 0
    assert (result.skipped, len(rig.model.calls)) == (True, 3)


async def test_the_change_feed_backs_off_from_an_exhausted_server(monkeypatch):
    pauses, alarms, tasks = [], [], Tasks()

    async def refuse(workflow_id):
        raise RPCError("namespace rate limit exceeded", RPCStatusCode.RESOURCE_EXHAUSTED, b"")

    async def sleep(seconds):
        pauses.append(seconds)
        if len(pauses) == 7:
            raise asyncio.CancelledError

    gateway = SimpleNamespace(task_queue="queue", live_run=refuse, read_bulletin=asyncio.Event().wait)
    feed = ChangeFeed(
        gateway, tasks, RequestBudget(), time.time, print, print, lambda: alarms.append("unreachable")
    )
    with monkeypatch.context() as patch, suppress(asyncio.CancelledError):
        patch.setattr(asyncio, "sleep", sleep)
        await feed.follow()
    await asyncio.sleep(0)
    await tasks.stop()
    for pause, longest in zip(pauses, [2, 4, 8, 16, 30, 30, 30], strict=True):
        assert longest / 2 <= pause <= longest
    assert alarms == []


def test_a_slow_read_of_a_pool_cannot_undo_a_later_one():
    pool = PoolFollower(Process("worker", "queue", 0, lambda: 0.5), Pool([Executor("a"), Executor("b")]), ())
    pool.changed(0)
    assert pool.poll(0) == [Read(1)]
    pool.changed(1)  # An operator has removed an executor, which started the workflow.
    assert pool.poll(1) == []
    pool.read_done(2, None, False)
    assert pool.poll(2) == [Read(2)]
    pool.read_done(3, PoolView("component", "action", revision=1, left=["b"]), True)
    assert pool.link.view.left == ["b"]
