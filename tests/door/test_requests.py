"""What counts against a caller, and what a banned one is told."""

import asyncio

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.door.app import application, identify
from tests.support.waiting import until
from tripgate import Policy
from tripgate.door import Door, blame
from tripgate.door.callers import circuit_name


async def test_five_failures_of_any_type_ban_that_caller_alone(rig, serve):
    site = await serve(rig)
    for query in ({"status": 401}, {"status": "x"}, {}, {"status": 429}, {}, {"status": 403}):
        assert (await site.get("eve", **query)).status_code != 503
    await site.get("eve", "/threaded")
    served, refused = site.door.app.state.served, await site.get("eve")
    assert (refused.status_code, site.door.app.state.served) == (503, served)
    assert refused.headers["X-Circuit-Breaker-State"] == "open"
    assert refused.headers["X-Circuit-Breaker-Failures"] == "5"
    assert refused.headers["Retry-After"] == refused.headers["X-Circuit-Breaker-Retry-After"]
    assert 20 < refused.json()["retry_after"] == int(refused.headers["Retry-After"]) <= 30
    assert await site.statuses(1, "polite") == [200]
    assert await site.statuses(7, "", status=401) == [401] * 7

    status = await rig.until_state("open", "eve")
    types = "invalid_signature input_validation quota_exceeded application_error proof_of_work"
    assert status.failure_counts == dict.fromkeys(types.split(), 1)
    assert status.policy == Policy(5, 60, 30, 1, rule="count")


async def test_faults_of_the_server_never_count(rig, serve):
    site = await serve(rig, policy=Policy(1, rule="count"), statuses={404: "snooping", 429: "quota_exceeded"})
    assert await site.statuses(1, "polite", "/database") == [500]
    for query in ({"status": 507}, {"status": 500, "failure": "mine"}, {"status": 429, "not_counted": True}):
        assert await site.statuses(1, "polite", **query) == [query["status"]]
    assert await site.statuses(2, "polite", status=401) == [401, 401]
    assert await site.statuses(2, "polite", "/admin") == [404, 503]


async def test_a_stream_counts_once_however_often_it_blames(rig, serve):
    site = await serve(rig, policy=Policy(2, rule="count"))
    assert await site.statuses(3, "eve", "/stream") == [200, 200, 503]


async def test_one_probe_at_a_time_and_one_success_closes(rig, serve):
    site, other = await serve(rig), await serve(rig)
    await site.statuses(5, "eve", status=401)
    await rig.until_state("open", "eve")

    async def probe(**query):
        async def admitted():
            return (await site.get("eve", **query)).status_code != 503

        await until(admitted)

    await rig.circuits.probe(rig.name, "eve")
    await probe(status=401)
    assert (await site.get("eve")).headers["X-Circuit-Breaker-State"] == "open"

    await rig.circuits.probe(rig.name, "eve")
    await probe(status=500)  # Hands the probe back.
    served = site.door.app.state.served
    held = asyncio.create_task(probe(hold=True))
    await until(lambda: site.door.app.state.served > served)
    refusals = await asyncio.gather(*(each.get("eve") for each in (site, other) * 5))
    assert {refusal.status_code for refusal in refusals} == {503}
    assert refusals[0].headers["X-Circuit-Breaker-State"] == "half-open"
    site.door.app.state.held.set()
    await held
    assert await site.statuses(1, "eve") == [200]
    await other.until_status("eve", 200)


async def test_an_operator_bans_pardons_and_exempts(rig, serve):
    site = await serve(rig)
    await rig.circuits.force_open(rig.name, "eve")
    assert (await site.until_status("eve", 503)).headers["Retry-After"] == "30"
    await rig.circuits.reset(rig.name, "eve")
    await site.until_status("eve", 200)
    assert await site.statuses(6, "eve", status=401) == [401] * 5 + [503]
    await rig.circuits.disable(rig.name, "eve")
    await site.until_status("eve", 200)
    assert await site.statuses(8, "eve", status=401) == [401] * 8


async def test_shadow_mode_counts_but_turns_nobody_away(rig, serve):
    site = await serve(rig, plugin=rig.plugin(shadow=True))
    assert await site.statuses(7, "eve", status=401) == [401] * 7
    assert (await rig.until_state("open", "eve")).shadow
    assert await site.statuses(1, "eve") == [200]


async def test_a_ban_closes_an_open_websocket_and_refuses_the_next(rig, serve):
    site = await serve(rig)

    def socket():
        url = site.http.base_url.copy_with(scheme="ws", path="/socket")
        return connect(str(url), additional_headers={"x-agent": "eve"}, proxy=None)

    async with socket() as connection:
        for text in ("fine", *["bad"] * 5):
            await connection.send(text)
            assert await connection.recv() == text
        await connection.send("fine")
        with pytest.raises(ConnectionClosed) as closed:
            await connection.recv()
    assert closed.value.rcvd.code == 1013
    with pytest.raises(InvalidStatus) as refused:
        await socket()
    assert refused.value.response.status_code == 503
    assert refused.value.response.headers["X-Circuit-Breaker-Failures"] == "5"


async def test_hostile_identities_stay_text_and_stay_apart(rig, serve):
    hostile = ["a\r\nSet-Cookie: x", "' OR '1'='1", "../x/%2F", "\0\x1b[2J", "名" * 400, "x" * 5000, b"\xff"]
    site = await serve(rig, policy=Policy(1, rule="count"))
    for agent in hostile:
        await site.get(agent, status=401, failure="my\nown")
        assert (await rig.until_state("open", circuit_name(agent))).failure_counts == {"my_own": 1}
    fresh = await serve(rig, policy=Policy(1, rule="count"))
    for agent in hostile:
        assert "set-cookie" not in (await fresh.until_status(agent, 503)).headers
    for lookalike in ("x" * 5001, circuit_name("x" * 5000), b"\xfe", "?", "名" * 401):
        assert await fresh.statuses(1, lookalike) == [200]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": Policy(5)}, 'rule="count"'),
        ({"statuses": {500: "application_error"}}, "never counts"),
        ({"statuses": {404: None}}, "a failure type is a name"),
        ({"identify": "x-agent"}, "identify must be a function"),
        ({"client": "localhost:7233"}, "client must be"),
        ({"max_callers": 0}, "max_callers"),
    ],
)
def test_bad_configuration_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Door(application(), **{"identify": identify, **options})


def test_mistaken_names_are_refused():
    with pytest.raises(TypeError, match="identify must return a string or None, not tuple"):
        circuit_name(("127.0.0.1", 5000))
    with pytest.raises(TypeError, match="a failure type is a name"):
        blame(ValueError("oops"))
