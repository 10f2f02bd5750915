"""The rights that the manual lists are enough, and each that is missing is logged for what it is."""

import uuid
from contextlib import AsyncExitStack

import pytest
from redis.asyncio import Redis

from tests.support.waiting import until
from tripgate.activities.fleet import redis_channel
from tripgate.activities.fleet.circuit_activities import CircuitActivities
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import View
from tripgate.circuits.sync.protocol import CollectRequest

RIGHTS = "&tripgate:* ~*inference:circuit:* +subscribe +publish +pubsub|numsub +info +ping +set +select"


@pytest.fixture
async def redis(valkey):
    async with Redis.from_url(valkey.url) as redis:
        yield redis


@pytest.fixture
async def connect(client, valkey, redis):
    async def connect(rights, password="secret"):
        name = uuid.uuid4().hex
        await redis.execute_command("ACL", "SETUSER", name, "on", ">secret", *rights.split())
        fleet = FleetConnection(client, name, valkey.url.replace("//", f"//{name}:{password}@"))
        stack.push_async_callback(fleet.stop)
        fleet.start()
        return fleet

    async with AsyncExitStack() as stack:
        yield connect


async def use_everything(fleet):
    """Returns whether a collect heard from every worker."""
    key = CircuitKey(fleet.process.task_queue, "ask")
    fleet.redis.mirror(View.blank(key).status)
    await fleet.redis.announce(key.workflow_id)
    request = CollectRequest(key.workflow_id, 1)
    return (await CircuitActivities(fleet, None).collect_through_redis(request)).complete


def warnings(caplog):
    return [each.getMessage() for each in caplog.records if each.getMessage().startswith("Redis")]


async def test_the_listed_rights_are_enough_and_an_onlooker_is_not_waited_for(connect, redis, caplog):
    async with redis.pubsub() as onlooker:
        await onlooker.psubscribe("*")
        await until(onlooker.get_message)
        fleet = await connect(RIGHTS)
        key = f"inference:circuit:{fleet.process.task_queue}:ask:state"

        async def has_done_everything():
            # The channel may connect between the write and the collect, so both are tried again.
            return await use_everything(fleet) and await redis.get(key)

        await until(has_done_everything)
    assert warnings(caplog) == []


@pytest.mark.parametrize(
    ("taken", "password", "logged"),
    [
        ("resetchannels", "secret", "refuses SUBSCRIBE"),
        ("resetkeys", "secret", "refuses to set the keys *inference:circuit:*"),
        ("-publish", "secret", "refuses PUBLISH ("),
        ("-pubsub", "secret", "PUBSUB NUMSUB"),
        ("-info", "secret", "refuses INFO"),
        ("-ping", "secret", "PING"),
        ("", "mistaken", "rejects the user or password"),
    ],
)
async def test_a_missing_right_is_logged_once_for_what_it_is(
    connect, redis, caplog, monkeypatch, taken, password, logged
):
    async def refusals():
        entries = await redis.acl_log(100)
        return sum(int(it["count"]) for it in entries if it["username"] == fleet.process.task_queue)

    async def refused_again():
        await use_everything(fleet)
        return any(logged in it for it in warnings(caplog)) and (
            taken == "-info" or await refusals() >= 4
        )  # INFO is asked once.

    monkeypatch.setattr(redis_channel, "_PING_EVERY", 0.1)
    fleet = await connect(f"{RIGHTS} {taken}", password)
    await until(refused_again, seconds=20)
    assert sum(logged in warning for warning in warnings(caplog)) == 1
    assert not any(text in warning for warning in warnings(caplog) for text in ("unreachable", password))
