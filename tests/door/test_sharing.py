"""Bans cross processes, and outlast Temporal's troubles."""

import asyncio
import json
import os
import signal
import sys
import threading
from contextlib import suppress

import httpx
import pytest
from temporalio.client import Client

from tests.door.app import application, identify
from tests.support.rig import ROOT
from tests.support.waiting import until
from tripgate import Policy
from tripgate.door import Door
from tripgate.door import ban_sync as news
from tripgate.standalone.servers import free_port
from tripgate.testing import TemporalServer


@pytest.mark.slow  # The tests below share bans between doors in one process.
async def test_uvicorn_processes_share_a_ban(make_rig, client, site_at):
    rig = make_rig(client)

    async def process(lifespan):
        port = free_port()
        settings = json.dumps({"port": port, "plugin": rig.plugin_options(), "lifespan": lifespan})
        child = await asyncio.create_subprocess_exec(
            sys.executable,
            "-m",
            "tests.door.app",
            settings,
            cwd=ROOT,
            env={**os.environ, "TEMPORAL_ADDRESS": rig.address},
            stderr=asyncio.subprocess.PIPE,
        )
        rig.stack.callback(lambda: child.returncode is None and child.kill())
        site = await site_at(port, rig.stack)

        async def answers():
            with suppress(httpx.TransportError):
                return await site.get("")

        await until(answers, 90)
        return site, child

    async def stop(child):
        child.send_signal(signal.SIGINT)
        _, log = await asyncio.wait_for(child.communicate(), 30)
        assert b"Traceback" not in log, log.decode()

    (first, one), (second, two) = await asyncio.gather(process("on"), process("off"))
    eve = rig.name
    assert await first.statuses(3, eve, status=401) + await second.statuses(2, eve, status=401) == [401] * 5
    for site in (first, second):
        assert (await site.until_status(eve, 503)).headers["X-Circuit-Breaker-Failures"] == "5"
    await rig.circuits.reset("agent", eve)
    for site in (first, second):
        await site.until_status(eve, 200)

    await rig.circuits.force_open("agent", eve)
    (third, three), *_ = await asyncio.gather(process("on"), stop(one), stop(two))
    assert await third.statuses(1, eve) == [503]
    await stop(three)


async def test_one_failure_joins_those_that_another_process_has_seen(either_rig, serve):
    first, second = await serve(either_rig), await serve(either_rig)
    await second.get("eve", status=401)
    await first.statuses(4, "eve", status=401)
    for site in (first, second):
        await site.until_status("eve", 503)


async def test_a_new_process_finds_a_ban_that_has_left_the_bulletin(rig, serve):
    await serve(rig)
    await rig.circuits.force_open(rig.name, "eve")
    bulletin = rig.client.get_workflow_handle(f"tripgate-bulletin/{rig.task_queue}")

    async def listed_as_open():
        async for run in rig.client.list_workflows(f"WorkflowId = 'tripgate/{rig.name}/eve'"):
            return run.search_attributes.get("TripgateState") == ["open"]

    await until(listed_as_open)
    await bulletin.terminate()
    assert await (await serve(rig)).statuses(1, "eve") == [503]


async def test_the_circuit_of_a_caller_that_never_returns_is_closed(rig, serve, monkeypatch):
    monkeypatch.setattr(news, "_ABANDONED_SECONDS", -1)
    site = await serve(rig, policy=Policy(1, cooldown=0.5, rule="count"))
    await rig.circuits.force_open(rig.name, "outlaw")
    await site.get("eve", status=401)

    async def closed():
        return (await rig.circuits.get(rig.name, "eve")).reason == "reset: the caller never returned"

    await until(closed)
    assert await site.statuses(1, "outlaw") == [503]


async def test_without_temporal_the_door_bans_alone_and_shares_later(rig, serve):
    addresses = [f"127.0.0.1:{free_port()}"]

    async def connect():
        return await Client.connect(addresses[-1])

    brief = await serve(
        rig, client=lambda: Client.connect(addresses[0]), policy=Policy(2, 60, 1, rule="count")
    )
    assert await brief.statuses(3, "eve", status=401) == [401, 401, 503]
    await brief.until_status("eve", 200)
    assert await brief.statuses(3, "eve", status=401) == [401, 401, 503]

    site, other = await serve(rig, client=connect), await serve(rig)
    assert await site.statuses(6, "eve", status=401) == [401] * 5 + [503]
    addresses.append(rig.address)
    await other.until_status("eve", 503)


@pytest.mark.slow
async def test_a_frozen_temporal_fails_no_request(make_rig, serve):
    async with TemporalServer() as server:
        rig = make_rig(await Client.connect(server.address))
        site = await serve(rig, policy=Policy(2, 60, 3, rule="count"))
        await site.statuses(2, "eve", status=401)

        async def shared():
            return (await rig.circuits.get(rig.name, "eve")).trips

        await until(shared)
        server.process.send_signal(signal.SIGSTOP)
        try:
            assert await site.statuses(3, "polite") == [200] * 3
            assert await site.statuses(3, "rude", status=401) == [401, 401, 503]
            await site.until_status("eve", 200)
            assert await site.statuses(3, "eve") == [200] * 3
        finally:
            server.process.send_signal(signal.SIGCONT)
        await rig.stack.aclose()


async def test_a_loop_that_ends_by_cancelling_every_task_is_not_held(rig):
    async def serve_without_a_lifespan():
        client = await Client.connect(rig.address)
        door = Door(application(), identify=identify, client=client, plugin=rig.plugin())
        async with httpx.AsyncClient(transport=httpx.ASGITransport(door), headers={"x-agent": "ann"}) as site:
            statuses.append((await site.get("http://127.0.0.1/")).status_code)

    statuses = []
    for _ in range(6):  # The order of the cancellations differs each time.
        thread = threading.Thread(target=asyncio.run, args=[serve_without_a_lifespan()], daemon=True)
        thread.start()
        await until(lambda thread=thread: not thread.is_alive())
    assert statuses == [200] * 6
