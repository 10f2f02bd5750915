"""The standalone worker."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import redis
from temporalio.client import Client
from typer.testing import CliRunner

from tests.support.gateway import gateway
from tests.support.processes import ROOT, listens, running
from tests.support.waiting import until
from tripgate import Circuits
from tripgate.cli import app
from tripgate.standalone.servers import free_port
from tripgate.standalone.worker import _claimed

WORKER = (sys.executable, ROOT / "worker.py")
READY = "Running circuits"


def refusal(*arguments):
    result = CliRunner().invoke(app, ["worker", *map(str, arguments)])
    assert result.exit_code in (1, 2)
    return result.stderr


def dev_options(ports):
    return ["--dev", "--port", ports[0], "--ui-port", ports[1], "--redis-port", ports[2]]


def free_ports():
    return [free_port() for _ in range(3)]


@pytest.mark.slow
async def test_it_runs_circuits_through_mutual_tls_and_an_api_key(make_rig, temporal, tmp_path):
    rig = make_rig(await Client.connect(temporal.address, namespace="other"))
    async with gateway(temporal.address, tmp_path, "secret") as variables:
        variables.update(TEMPORAL_NAMESPACE="other", TRIPGATE_TASK_QUEUE=rig.task_queue)
        Path(".env").write_text("".join(f"{name}='{value}'\n" for name, value in variables.items()))
        with running(*WORKER) as worker:
            await worker.says(f"{READY} on task queue {rig.task_queue}, in namespace other")
            application = await rig.worker(plugin=rig.plugin(run_circuits=False))
            await rig.trip(application)
            assert await worker.stop_with(signal.SIGTERM) == 0
            assert "secret" not in worker.output


@pytest.mark.slow
async def test_dev_servers_keep_a_circuit_across_a_restart_and_never_outlive_the_worker(make_rig):
    ports = port, ui_port, redis_port = free_ports()
    os.environ.update(TRIPGATE_TASK_QUEUE="circuits", TEMPORAL_API_KEY="for another server")
    with running(*WORKER, *dev_options(ports)) as worker:
        await worker.says(READY)
        assert f"TEMPORAL_ADDRESS=127.0.0.1:{port}\n" in worker.output
        rig = make_rig(await Client.connect(f"127.0.0.1:{port}"), f"redis://127.0.0.1:{redis_port}")
        application = await rig.worker(plugin=rig.plugin(task_queue="circuits", run_circuits=False))
        opened = await rig.trip(application)
        await application.stop()

        with redis.Redis("127.0.0.1", redis_port) as copy:
            await until(lambda: copy.keys(f"*{rig.name}:ask:state"))
        async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{ui_port}", trust_env=False) as ui:

            async def listed_as_open():
                query = {"query": "TripgateState = 'open'"}
                return rig.name in (await ui.get("/api/v1/namespaces/default/workflows", params=query)).text

            await until(listed_as_open)
        assert await worker.stop_with(signal.SIGINT) == 0
        assert "Traceback" not in worker.output
        assert not any(map(listens, ports))

    with running(*WORKER, *dev_options(ports)) as worker:
        await worker.says(READY)
        circuits = Circuits(await Client.connect(f"127.0.0.1:{port}"))
        assert await circuits.get(rig.name, "ask") == opened
        await worker.stop_with(signal.SIGKILL)
        await until(lambda: not any(map(listens, ports)))


@pytest.mark.slow
async def test_the_worker_ends_when_its_own_temporal_does():
    ports = free_ports()
    with running(*WORKER, *dev_options(ports)) as worker:
        await worker.says(READY)
        its_server = ["pgrep", "-P", str(worker.process.pid), "-f", "start-dev"]
        os.kill(int(subprocess.check_output(its_server)), signal.SIGKILL)
        await worker.says("Error: temporal stopped")
        assert worker.process.wait(60) == 1
    assert not any(map(listens, ports))


def test_a_port_in_use_is_named_and_no_server_is_left():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = [taken.getsockname()[1], free_port(), free_port()]
        assert f"port {ports[0]} is in use" in refusal(*dev_options(ports))
    assert not any(map(listens, ports))


def test_two_workers_cannot_share_their_state():
    with _claimed(Path("state")):
        assert "Another worker keeps its state in state" in refusal(
            *dev_options(free_ports()), "--data-dir", "state"
        )


def test_a_data_dir_that_is_a_file():
    Path("state").touch()
    assert "Cannot keep state in state" in refusal(*dev_options(free_ports()), "--data-dir", "state")


@pytest.mark.parametrize(
    ("variables", "arguments", "message"),
    [
        ({"TEMPORAL_NAMESPACE": "misspelled"}, [], "no namespace 'misspelled'"),
        ({"TRIPGATE_NOOP_WINDOW_MS": "15m"}, [], "TRIPGATE_NOOP_WINDOW_MS in the environment accepts"),
        ({}, ["--port", "7233"], "go with --dev"),
    ],
)
def test_a_worker_that_could_not_work_does_not_start(temporal, variables, arguments, message):
    os.environ.update(variables, TEMPORAL_ADDRESS=temporal.address)
    assert message in refusal(*arguments)
