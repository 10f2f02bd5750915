"""Floods of identities. Requests go straight to the ASGI callable, because there are so many."""

import asyncio
import collections
import time

import pytest
from temporalio.client import Client

from tests.support.waiting import until
from tripgate import Policy
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.door import Door

POLICY = Policy(5, 60, 600, rule="count")


async def answer_as_asked(scope, receive, send):
    await send({"type": "http.response.start", "status": scope["wanted"]})


async def knock(door, agent, status=200):
    sent = []

    async def send(message):
        sent.append(message)

    await door({"type": "http", "agent": agent, "wanted": status}, None, send)
    return sent[0]["status"]


async def flood(door, prefix, identities, requests, status):
    for number in range(identities):
        for _ in range(requests):
            await knock(door, f"{prefix}{number}", status)
        if number % 100 == 0:
            await asyncio.sleep(0)


async def until_banned(door, agent):
    async def banned():
        return await knock(door, agent) == 503

    await until(banned)


@pytest.fixture
def make_door(rig):
    async def make(**options):
        door = Door(
            answer_as_asked,
            identify=lambda scope: scope["agent"],
            client=await Client.connect(rig.address),
            plugin=rig.plugin(),
            component=rig.name,
            **{"policy": POLICY, **options},
        )
        rig.stack.push_async_callback(door.aclose)
        await knock(door, "first")
        return door

    return make


@pytest.fixture
def calls(rig, monkeypatch):
    """Reads and starts of the door's workflows, which go on to the real server."""
    counted = collections.defaultdict(list)

    def count(name, place):
        real = getattr(TemporalGateway, name)

        async def counting(self, *args):
            if args[place].startswith(f"tripgate/{rig.name}/"):
                counted[name].append(args[place])
            return await real(self, *args)

        monkeypatch.setattr(TemporalGateway, name, counting)

    count("read", 0)
    count("signal_with_start", 1)
    return counted


async def test_strangers_that_behave_or_fail_once_cost_temporal_nothing(make_door, calls):
    door = await make_door(max_callers=100)
    await flood(door, "good", 5000, 1, 200)
    assert len(door._callers.tallies) == 0
    await flood(door, "bad", 5000, 1, 401)
    assert (len(door._callers.tallies), calls) == (100, {})


@pytest.mark.slow
async def test_a_flood_is_bounded_evicts_no_ban_and_lets_a_new_one_out(rig, make_door, calls):
    began, door, other = time.monotonic(), await make_door(max_callers=200), await make_door()
    await flood(door, "shared", 1, 5, 401)
    await until_banned(other, "shared0")
    await flood(door, "early", 100, 5, 401)  # More than the budget, so most stay in this process.
    await flood(door, "eve", 1, 5, 401)
    for failures in (1, 2, 5):
        await flood(door, f"flood{failures}-", 1000, failures, 401)
    assert len(door._callers.tallies) <= 400
    assert {await knock(door, agent) for agent in ["shared0", *(f"early{n}" for n in range(100))]} == {503}

    for _ in range(10):
        assert await knock(door, "eve0") == 503
    await until_banned(other, "eve0")
    assert 20 <= len(set(calls["signal_with_start"])) <= 40 + 1.1 * (time.monotonic() - began)


async def test_a_full_table_of_workflows_gives_up_suspects_but_no_ban(rig, make_door):
    door = await make_door(max_callers=4)
    shared = door._callers.shared
    await flood(door, "banned", 3, 5, 401)
    await until(lambda: all(shared.get(f"banned{n}") for n in range(3)))
    await flood(door, "suspect", 10, 2, 401)
    await until(lambda: not shared._sharing)
    # Their reads end in any order, and the last to end has the one spare place.
    assert sum(shared.get(f"suspect{n}") is not None for n in range(10)) == 1
    assert all(shared.get(f"banned{n}") for n in range(3))
    assert len(shared.fleet.followers) == 4
    await flood(door, "late", 3, 5, 401)
    await rig.circuits.force_open(rig.name, "outlaw")
    await until_banned(door, "outlaw")
    assert {await knock(door, f"{kind}{n}") for kind in ("banned", "late") for n in range(3)} == {503}
    assert len(shared.fleet.followers) <= 5


async def test_a_caller_cannot_turn_its_requests_into_calls_to_temporal(rig, make_door, calls):
    door = await make_door()
    await rig.circuits.force_open(rig.name, "eve")
    await until_banned(door, "eve")
    calls.clear()
    for _ in range(20):
        assert {await knock(door, "eve") for _ in range(100)} == {503}
        await asyncio.sleep(0)
    assert len(calls["read"]) < 10

    # Each of these hands its probe back, so only the budget stops the asking.
    door._callers.shared._probes.burst, door._callers.shared._probes.per_second = 3, 0
    await rig.circuits.probe(rig.name, "eve")
    admitted = []

    async def admitted_often():
        admitted.append(await knock(door, "eve", 500) == 500)
        return sum(admitted) >= 10

    await until(admitted_often)
    history = await rig.client.get_workflow_handle(f"tripgate/{rig.name}/eve").fetch_history()
    assert (
        sum(event.HasField("workflow_execution_update_accepted_event_attributes") for event in history.events)
        == 3
    )
