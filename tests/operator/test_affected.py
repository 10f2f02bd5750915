"""Listing the workflows that got a fallback, from real histories."""

import asyncio
import json
import os
import re
import sys
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from cryptography.fernet import Fernet
from google.protobuf import json_format
from temporalio import activity
from temporalio.api.common.v1 import Payload, Payloads
from temporalio.client import Client, WorkflowFailureError
from temporalio.common import RawValue
from temporalio.converter import DataConverter, PayloadCodec

from tests.support.app import gated_ask
from tests.support.rig import ROOT
from tests.support.waiting import until
from tripgate import Circuits, Policy, fallbacks, gate
from tripgate.circuits.failures import FailureDetails, Outage
from tripgate.circuits.status import Status
from tripgate.fallbacks.errors import Unavailable
from tripgate.operator.affected import span


class Encrypting(PayloadCodec):
    fernet = Fernet(Fernet.generate_key())

    async def encode(self, payloads):
        metadata = {"encoding": b"binary/encrypted"}
        return [Payload(metadata=metadata, data=self.fernet.encrypt(p.SerializeToString())) for p in payloads]

    async def decode(self, payloads):
        return [Payload.FromString(self.fernet.decrypt(payload.data)) for payload in payloads]


@pytest.fixture
def codec_server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            sent = json_format.Parse(self.rfile.read(int(self.headers["Content-Length"])), Payloads())
            is_right = (self.path, self.headers["Authorization"]) == ("/default/decode", "Bearer k")
            self.send_response(200 if is_right else 401)
            self.end_headers()
            decoded = Payloads(payloads=asyncio.run(Encrypting().decode(sent.payloads)))
            self.wfile.write(json_format.MessageToJson(decoded).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def blank(name, component, action, fallback):
    @activity.defn(name=name)
    @gate(component, action, fallback=fallback, policy=Policy(1))
    async def call(prompt: str) -> str:
        return ""

    return call


@activity.defn
async def first_release(prompt: str) -> RawValue:
    """Stores a fallback's answer as 0.1.0 did."""
    payload = activity.payload_converter().to_payload("spare")
    payload.metadata["tripgate"] = b'{"format":1,"degraded":true,"skipped":true,"reason":"circuit_open"}'
    return RawValue(payload)


async def ended(worker, **options):
    handle = await worker.start_call(**options)
    try:
        await handle.result()
    except WorkflowFailureError as error:
        assert Unavailable.within(error)
    return handle.id


async def listed(circuits, rig, worker, runs, **options):
    async def look():
        query = f"TaskQueue = '{worker.queue}' AND ExecutionStatus != 'Running'"
        found = await circuits.affected(rig.name, "ask", query=query, **options)
        return found.read == runs and found

    return await until(look)


def got(found):
    return {it.workflow_id: (it.calls[0].got, it.confirmed) for it in found.workflows}


async def test_it_lists_this_circuits_fallbacks_and_no_others(rig, cli):
    worker = await rig.worker(
        [
            gated_ask(rig.model.base_url, rig.name, policy=Policy(1)),
            blank("strict", rig.name, "ask", fallbacks.fail_fast()),
            blank("other", rig.name, "other", lambda prompt: "spare"),
            blank("other strict", rig.name, "other", fallbacks.fail_fast()),
            first_release,
        ]
    )
    await ended(worker)
    rig.model.answer = ""
    expected = {await ended(worker): ("fallback", True)}
    await rig.until_state("open")
    expected[await ended(worker, local=True)] = ("fallback", True)
    for local in (False, True):
        expected[await ended(worker, activity="strict", local=local)] = ("Unavailable", True)
    unnamed = await ended(worker, activity="first_release")
    await ended(worker, activity="other")
    await ended(worker, activity="other strict")

    found = await listed(rig.circuits, rig, worker, 8, since=600)
    assert list(got(found).items()) == list(expected.items())
    assert [it.workflow_id for it in found.unconfirmed] == [unnamed]
    assert [it.status for it in found.workflows[1:3]] == ["completed", "failed"]
    assert len([it for it in found.warnings if "1 workflow the circuit is unconfirmed" in it]) == 1
    cut = datetime.fromtimestamp(found.workflows[1].calls[0].at + 0.001, UTC)
    early = await rig.circuits.affected(rig.name, "ask", until=cut, query=f"TaskQueue = '{worker.queue}'")
    assert list(got(early)) == list(expected)[:2]

    command = ("affected", f"{rig.name}/ask", "--query", f"TaskQueue = '{worker.queue}'")
    shown = await cli.run(*command)
    assert [line.split()[0] for line in shown.stdout.splitlines()[1:]] == list(expected)
    assert (
        "4 affected" in shown.stderr and "can miss" in shown.stderr and "not read. Raise" not in shown.stderr
    )
    short = await cli.run(*command, "--limit", "2", "--since", "52w", "--json")
    assert json.loads(short.stdout)["read"] == 2
    assert "More than 2 workflows" in short.stderr and "The namespace's retention is" in short.stderr
    wrong = await cli.run("affected", rig.name, "ask", "--query", "Nonsense = 1")
    assert (wrong.exit_code, "does not accept the query" in wrong.stderr) == (2, True)


async def test_encrypted_results_are_read_with_the_codec_and_reported_without(rig, cli, codec_server):
    client = await Client.connect(rig.address, data_converter=DataConverter(payload_codec=Encrypting()))
    spare = blank("ask", rig.name, "ask", lambda prompt: "spare")
    worker = await rig.worker(
        [
            spare,
            blank("strict", rig.name, "ask", fallbacks.fail_fast()),
            blank("other strict", rig.name, "other", fallbacks.fail_fast()),
        ],
        client=client,
    )
    remote, local = await ended(worker), await ended(worker, local=True)
    failed = await ended(worker, activity="strict")

    found = await listed(Circuits(client, task_queue=rig.task_queue), rig, worker, 3, since=600)
    assert got(found) == {
        remote: ("fallback", True),
        local: ("fallback", True),
        failed: ("Unavailable", True),
    }
    assert not any("encrypted" in warning for warning in found.warnings)
    blind = await listed(rig.circuits, rig, worker, 3, since=600)
    assert (blind.workflows, [it.workflow_id for it in blind.unconfirmed]) == ([], [failed])
    assert any("Results in 3 workflows are encrypted" in warning for warning in blind.warnings)

    await ended(worker, activity="other strict")
    await listed(rig.circuits, rig, worker, 4, since=600)
    command = (
        "affected",
        rig.name,
        "ask",
        "--since",
        "10m",
        "--query",
        f"TaskQueue = '{worker.queue}'",
        "--json",
    )
    read = await cli.run(
        *command, "--codec-endpoint", f"{codec_server}/{{namespace}}", "--codec-auth", "Bearer k"
    )
    assert {it["workflow_id"] for it in json.loads(read.stdout)["workflows"]} == {remote, local, failed}
    assert json.loads(read.stdout)["unconfirmed"] == []
    refused = await cli.run(*command, "--codec-endpoint", f"{codec_server}/default")
    assert (refused.exit_code, "codec endpoint answered 401" in refused.stderr) == (1, True)


async def test_the_manuals_reset_reruns_what_got_a_fallback(rig, cli, tmp_path):
    worker, rig.model.answer = await rig.worker(), ""
    workflows = [await ended(worker), await ended(worker, local=True)]
    await listed(rig.circuits, rig, worker, 2, since=600)
    query = f"TaskQueue = '{worker.queue}'"
    found = await cli.run("affected", rig.name, "ask", "--since", "10m", "--query", query, "--json")
    (tmp_path / "affected.json").write_text(found.stdout)
    rig.model.answer = "Fine."
    manual = (ROOT / "docs" / "operating.md").read_text()
    script = re.search(r"^tripgate affected .* > affected.json\n(.*?)^```", manual, re.M | re.S)[1]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "TEMPORAL_ADDRESS": rig.address}
    rerun = await asyncio.create_subprocess_exec("bash", "-e", "-c", script, cwd=tmp_path, env=environment)
    assert await rerun.wait() == 0
    results = [await rig.client.get_workflow_handle(each).result() for each in workflows]
    assert [(result["value"], result["degraded"]) for result in results] == [("Fine.", False)] * 2


async def test_a_call_that_waits_is_listed_only_until_it_has_its_answer(rig):
    worker = await rig.worker(fallback=fallbacks.wait_for_recovery())
    await rig.circuits.force_open(rig.name, "ask", duration=2)
    rig.model.answer = ""
    handle = await worker.start_call()

    async def waiting():
        return got(await rig.circuits.affected(rig.name, "ask", query=f"WorkflowId = '{handle.id}'"))

    assert await until(waiting) == {handle.id: ("Unavailable", True)}
    rig.model.answer = "Fine."
    await rig.circuits.reset(rig.name, "ask")
    assert (await handle.result()).value == "Fine."
    assert got(await listed(rig.circuits, rig, worker, 1)) == {}


async def test_it_says_when_standalone_activities_ran(rig):
    timeout = timedelta(seconds=5)
    await rig.client.start_activity(
        "ask", id=rig.name, task_queue=rig.name, schedule_to_close_timeout=timeout
    )

    async def warned():
        found = await rig.circuits.affected(rig.name, "ask", since=60, query="WorkflowId = 'none'")
        return any("Standalone activities ran" in warning for warning in found.warnings)

    await until(warned)


def test_the_default_span_is_the_last_outage_from_its_first_failure():
    outage = Outage(
        1000, "", closed_at=2000, failures=[FailureDetails(900, "empty"), FailureDetails(990, "empty")]
    )
    status = Status("a", "b", last_outage=outage)
    assert span(status, None, None) == (895, 2005)
    assert span(status, None, 1500) == (895, 1500)
    assert span(status, 950, None)[1] > 1e9
    with pytest.raises(ValueError, match="since must be before until"):
        span(status, 2000, 1000)
    with pytest.raises(ValueError, match="no outage on record"):
        span(Status("a", "b"), None, None)
