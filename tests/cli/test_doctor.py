"""`tripgate doctor`, on deployments that are sound and on ones that are not."""

import json
import socket
from urllib.parse import urlsplit

import pytest
from redis.asyncio import Redis
from temporalio import activity

from tests.support.operator_fixtures import Cli
from tests.support.waiting import until
from tripgate import Status, doctor, gate
from tripgate.doctor import circuits, workers
from tripgate.doctor.redis_rights import check_redis
from tripgate.standalone.servers import free_port


async def examined(cli):
    result = await cli.run("doctor", "--json")
    report = json.loads(result.stdout)
    broken = [it for it in report["findings"] if it["level"] == "broken"]
    assert (result.exit_code, report["ok"]) == ((1, False) if broken else (0, True))
    assert all(it["mend"] for it in report["findings"] if it["level"] != "ok")
    return " ".join(f"{it['check']}: {it['text']} {it['mend']}" for it in broken)


async def until_broken(cli, *words):
    async def look():
        broken = await examined(cli)
        return all(word in broken for word in words)

    await until(look)


async def test_it_passes_a_sound_deployment_and_finds_each_thing_that_then_breaks(rig, cli, monkeypatch):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=lambda prompt: {})
    async def ask(prompt: str) -> dict:
        return {"verdict": "", "score": 1}

    monkeypatch.setenv("TRIPGATE_REDIS_URL", rig.redis_url)
    assert "No worker answers" in await examined(cli)
    webhook = f"http://127.0.0.1:{free_port()}/s3cret"
    worker = await rig.worker([ask], plugin=rig.plugin(alert_webhook_url=webhook))
    await rig.circuits.reset(rig.name, "ask")
    shown = await cli("doctor")
    assert "ok      redis" in shown and "ok      worker" in shown and shown.endswith("Nothing is broken.\n")

    await worker.call()
    await rig.circuits.force_open(rig.name, "ask")
    await until_broken(cli, "that no rule reads", "answer=", "webhook could not be reached")
    assert "s3cret" not in (await cli.run("doctor")).output

    await worker.stop()
    monkeypatch.setattr(workers, "ANSWER_SECONDS", 0.3)
    monkeypatch.setattr(circuits, "STUCK_SECONDS", 0)
    await rig.handle.signal("wake")
    await until_broken(cli, "No worker answers", f"{rig.key.workflow_id} has waited")


@pytest.mark.slow  # Temporal pauses between a task's attempts.
async def test_a_workflow_that_keeps_failing_its_task_is_found(rig, cli):
    await rig.worker()
    await rig.client.start_workflow(
        "TripgateCircuit", args=[], id=rig.key.workflow_id, task_queue=rig.task_queue
    )
    await until_broken(cli, f"{rig.key.workflow_id} keeps failing", "temporal workflow terminate")
    await rig.handle.terminate()


async def test_a_wrong_namespace_is_named(cli, monkeypatch):
    monkeypatch.setenv("TEMPORAL_NAMESPACE", "mistyped")
    assert "no namespace 'mistyped'" in await examined(cli)


@pytest.mark.parametrize("is_silent", [False, True])
async def test_a_wrong_address_fails_with_its_mend(is_silent, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(doctor, "CONNECT_SECONDS", 0.5 if is_silent else 20)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if is_silent:
            port.listen()
        monkeypatch.setenv("TEMPORAL_ADDRESS", f"127.0.0.1:{port.getsockname()[1]}")
        broken = await examined(Cli())
    assert (
        "did not answer" if is_silent else "connection refused"
    ) in broken and "TEMPORAL_ADDRESS" in broken


async def test_a_wrong_setting_is_named_but_not_quoted(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TRIPGATE_REDIS_URL", "s3cret")
    broken = await examined(Cli())
    assert "TRIPGATE_REDIS_URL" in broken and "s3cret" not in broken


async def test_the_rights_that_it_names_are_those_that_redis_lacks(valkey):
    async def check(url):
        (finding,) = await check_redis(url, "default", "tripgate")
        assert "s3cret" not in repr(finding)
        return finding

    url = valkey.url.replace("://", "://patient:s3cret@")
    assert "rejects the user or password" in (await check(url)).text
    assert "Cannot use Redis" in (await check(f"redis://:s3cret@127.0.0.1:{free_port()}")).text
    assert "Cannot use Redis" in (await check(f"redis://127.0.0.1:{urlsplit(valkey.url).port}/9999")).text
    async with Redis.from_url(valkey.url) as admin:
        await admin.execute_command("ACL", "SETUSER", "patient", "reset", "on", ">s3cret", "+ping")
        finding = await check(url)
        assert finding.level == "broken" and "SUBSCRIBE, PUBLISH, PUBSUB NUMSUB, INFO, SET" in finding.text
        await admin.execute_command("ACL", "SETUSER", "patient", *finding.mend.partition("<user>")[2].split())
        assert (await check(url)).level == "ok"
        assert await admin.keys("*doctor*") == []


async def test_a_closed_circuits_standing_alert_is_a_note():
    class Listing:  # A real circuit takes a minute of trouble to alert.
        async def list(self):
            return [Status("a", "b", degradation="half of the calls were throttled"), Status("a", "c")]

    (finding,) = await circuits.check_gates(Listing())
    assert (finding.level, finding.text) == (
        "note",
        "a/b is closed, but has alerted: half of the calls were throttled.",
    )
