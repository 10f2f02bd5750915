"""The admin API's routes."""

import asyncio
import json
import os
import sys
from urllib.parse import quote

import httpx
import pytest
from fastapi import FastAPI

from tests.support.operating import HOSTILE_NAMES, api_client, called_pool
from tripgate.http import admin_app, circuit_routes
from tripgate.standalone.servers import free_port


@pytest.fixture
async def api(rig):
    async with api_client(rig) as api:
        yield api


async def ok(request):
    response = await request
    assert response.status_code == 200, response.text
    return response.json()


@pytest.mark.slow
async def test_serve_reads_resets_and_streams_behind_its_token(rig, cli, billed_outage):
    command = [sys.executable, "-c", "from tripgate.cli import main; main()", "serve", "--port", "0"]
    environment = {**os.environ, "TRIPGATE_ADMIN_TOKEN": "s3cret"}
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE, env=environment)
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        assert url.startswith("http://127.0.0.1:")
        taken = await cli.run("serve", "--port", str(httpx.URL(url).port))
        assert (taken.exit_code, "Cannot listen on port" in taken.stderr) == (1, True)
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as api:
            assert (await api.get("/circuit-breakers/tripped")).status_code == 401
            api.headers["Authorization"] = "Bearer s3cret"
            status = await ok(api.get(f"/circuit-breaker/{rig.name}/ask"))
            assert (status["state"], status["failure_counts"]) == ("open", {"inference_text_output_empty": 3})
            assert (
                status["recent_failures"][-1]["signature"],
                status["last_outage"]["closed_at"],
                status["cost"]["wasted"]["input_tokens"],
            ) == ("inference_text_output_empty", None, 300)
            assert rig.name in [each["component"] for each in await ok(api.get("/circuit-breakers/tripped"))]
            async with api.stream("GET", "/circuit-breakers/watch", params={"component": rig.name}) as stream:
                order = {"component": rig.name, "action": "ask"}
                assert (await ok(api.post("/circuit-breaker/reset", json=order)))["state"] == "closed"
                line = await anext(line async for line in stream.aiter_lines() if line.startswith("data: "))
                event = json.loads(line.removeprefix("data: "))
                assert (event["event"], event["by"]) == (
                    "inference.circuit.closed",
                    "HTTP API, from 127.0.0.1",
                )
                process.terminate()
                await asyncio.wait_for(process.wait(), 30)  # An open stream does not keep it up.
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def test_an_agent_is_read_and_reset_by_its_id(rig, api):
    await rig.worker()
    agent = f"spiffe://{rig.name}/worker"
    await rig.circuits.force_open("agent", agent)
    status = await ok(api.get(f"/circuit-breaker/{quote(agent, safe='')}"))
    assert (status["component"], status["action"], status["state"]) == ("agent", agent, "open")
    await ok(api.post("/circuit-breaker/reset", json={"agent_id": agent}))
    assert (await rig.circuits.get("agent", agent)).state == "closed"
    assert agent not in [each["action"] for each in await ok(api.get("/circuit-breakers/tripped"))]
    assert agent in [each["action"] for each in await ok(api.get("/circuit-breakers"))]


async def test_the_rest_of_the_control(rig, api):
    await rig.worker()
    target = {"component": rig.name, "action": "ask", "executor": "a"}

    def post(command, **fields):
        return api.post(f"/circuit-breaker/{command}", json={**target, **fields})

    opened = await ok(post("open", duration="15m", reason="outage", by="oncall"))
    assert (opened["executor"], opened["cooldown"], opened["changed_by"]) == ("a", 900, "oncall")
    assert (await ok(post("probe")))["state"] == "half-open"
    assert (await ok(post("disable")))["disabled"]
    assert (await post("probe")).status_code == 409
    assert (await ok(post("override", changes={"window": "1m"})))["policy"]["window"] == 60
    assert (await ok(api.get("/circuit-breaker", params=target)))["override"] == {"window": 60}
    assert (await ok(api.get(f"/circuit-breaker/{rig.name}/ask?executor=a")))["disabled"]
    events = await ok(api.get("/circuit-breakers/events", params={**target, "since": "1h"}))
    assert [event["reason"] for event in events] == [
        "forced open: outage",
        "probe requested",
        "disabled",
        "policy overridden",
    ]


async def test_pools_are_read_and_steered(rig, pools, api):
    await called_pool(rig, pools, "a", "b")
    names = {"component": rig.name, "action": "ask"}

    async def shares(command, **fields):
        pool = await ok(api.post(f"/pool/{command}", json={**names, **fields}))
        return {executor["name"]: executor["share"] for executor in pool["executors"]}

    assert await shares("join", executor="c", stake=2, meta={"eu": True}) == {"a": 0.25, "b": 0.25, "c": 0.5}
    assert await shares("leave", executor="b") == pytest.approx({"a": 1 / 3, "c": 2 / 3})
    assert await shares("stake", executor="a", stake=6) == {"a": 0.75, "c": 0.25}
    assert await shares("reputation", executor="a", reputation=50) == {"a": 0.6, "c": 0.4}
    await shares("epoch")
    assert (await api.post("/pool/restore", json={**names, "executor": "typo"})).status_code == 409
    pool = await ok(api.get(f"/pool/{rig.name}/ask"))
    assert pool["epoch"] == 1
    assert pool == await ok(api.get("/pool", params=names))
    assert pool in await ok(api.get("/pools"))


@pytest.mark.parametrize("name", [*HOSTILE_NAMES, "reset", "tripped", "%2F", "/", "a\n"], ids=range(13))
async def test_any_name_survives_a_path(api, name):
    part = quote(name, safe="")
    for path, names in {part: ("agent", name), f"{part}/{part}": (name, name)}.items():
        status = await ok(api.get(f"/circuit-breaker/{path}"))
        assert (status["component"], status["action"]) == names


@pytest.mark.parametrize(
    ("path", "body", "status", "complaint"),
    [
        ("/circuit-breaker/reset", "{}", 422, "either component and action, or agent_id"),
        ("/circuit-breaker/reset", '{"agent_id": "a", "action": "b"}', 422, "either component and action"),
        ("/circuit-breaker/reset", '{"agent_id": 7}', 422, "agent_id: Input should be a valid string"),
        ("/circuit-breaker/reset", '{"agent_id": "\\ud800"}', 422, "agent_id"),
        ("/circuit-breaker/reset", '{"agent": "a"}', 422, "agent: Extra inputs"),
        ("/circuit-breaker/reset", "{not json", 422, "JSON"),
        ("/circuit-breaker/reset", "[" * 100_000, 400, "body"),
        ("/circuit-breaker/reset", " " * 300_000, 413, "at most 262,144 bytes"),
        ("/circuit-breaker/open", '{"agent_id": "a", "duration": NaN}', 422, "duration must be more than 0"),
        ("/circuit-breaker/open", '{"agent_id": "a", "duration": true}', 422, "duration"),
        ("/circuit-breaker/override", '{"agent_id": "a", "changes": {"probes": []}}', 422, "probes must be"),
        ("/pool/stake", '{"component": "a", "action": "b", "executor": "c"}', 422, "stake: Field required"),
        ("/circuit-breaker/a/b/c", None, 404, "%2F"),
        ("/circuit-breaker/%FF", None, 422, "UTF-8"),
        ("/pool/a", None, 404, "a component and an action"),
        ("/circuit-breakers/watch?since=soon", None, 422, "since takes a duration"),
    ],
    ids=range(16),
)
async def test_bad_input_is_refused_with_its_cause(api, path, body, status, complaint):
    headers = {"Content-Type": "application/json"}
    response = await api.request("POST" if body else "GET", path, content=body, headers=headers)
    assert (response.status_code, complaint in response.json()["detail"]) == (status, True), response.text


async def test_a_command_with_no_worker_gets_503(rig, api, lose_patience):
    lose_patience()
    response = await api.post("/circuit-breaker/reset", json={"agent_id": rig.name})
    assert (response.status_code, "No worker is running" in response.json()["detail"]) == (503, True)


async def test_mounted_it_connects_at_the_first_request_that_finds_the_server(rig, monkeypatch):
    outer = FastAPI()
    outer.mount("/ops", admin_app())
    async with httpx.AsyncClient(transport=httpx.ASGITransport(outer), base_url="http://localhost") as api:
        path = "/ops/v1/admin/circuit-breaker/a%2Fb/c"
        monkeypatch.setenv("TEMPORAL_ADDRESS", f"127.0.0.1:{free_port()}")
        assert (await api.get(path)).status_code == 503
        monkeypatch.setenv("TEMPORAL_ADDRESS", rig.address)
        assert (await ok(api.get(path)))["component"] == "a/b"
        assert (await api.get(path, headers={"Origin": "http://localhost"})).status_code == 403


async def test_a_bare_router_works_in_another_application(rig):
    outer = FastAPI()
    outer.state.connection = admin_app(rig.client, task_queue=rig.task_queue).state.connection
    outer.include_router(circuit_routes.router, prefix="/ops")
    async with httpx.AsyncClient(transport=httpx.ASGITransport(outer), base_url="http://localhost") as api:
        assert (await ok(api.get("/ops/circuit-breaker/a/b")))["state"] == "closed"


async def test_the_description_fits_the_replies_and_says_which_routes_need_the_token(api):
    description = await ok(api.get("http://127.0.0.1/openapi.json"))
    paths, schemas = description["paths"], description["components"]["schemas"]
    assert [path for path in paths for each in paths[path].values() if "security" not in each] == ["/healthz"]
    for status, query in {"200": "?agent_id=a", "default": "?typo=a"}.items():
        content = paths["/v1/admin/circuit-breaker"]["get"]["responses"][status]["content"]
        schema = schemas[content["application/json"]["schema"]["$ref"].rpartition("/")[2]]
        assert schema["properties"].keys() == (await api.get(f"/circuit-breaker{query}")).json().keys()


async def test_a_providers_circuit_is_named_by_its_own_field(rig, api):
    await rig.worker()
    await ok(api.post("/circuit-breaker/open", json={"provider": rig.name}))
    status = await ok(api.get("/circuit-breaker", params={"provider": rig.name}))
    assert (status["provider"], status["state"]) == (rig.name, "open")
    assert (await ok(api.get(f"/circuit-breaker/provider/{rig.name}")))["state"] == "closed"
    (event,) = await ok(api.get("/circuit-breakers/events", params={"provider": rig.name}))
    assert event["provider"] == rig.name
    both = await api.post(
        "/circuit-breaker/reset", json={"provider": rig.name, "component": "a", "action": "b"}
    )
    assert both.status_code == 422
