"""The metrics and the alert rules, as the real Prometheus and promtool read them."""

import asyncio
import json
import re
import socket
import subprocess
from pathlib import Path

import httpx
import pytest
import uvicorn

from tests.support.imports import ROOT
from tests.support.operating import HOSTILE_NAMES
from tests.support.rig import end_process
from tests.support.waiting import until
from tripgate.circuits.cost import Cost, Usage
from tripgate.circuits.status import Status
from tripgate.http import admin_app
from tripgate.http.metrics import FleetMetrics
from tripgate.standalone.servers import find_program, free_port

pytestmark = pytest.mark.slow

RULES = ROOT / "examples/prometheus-alerts.yml"


def program(name):
    path = find_program(name)
    assert path, f"{name} was not found: run `make prometheus`"
    return path


def promtool(*arguments, text=""):
    done = subprocess.run([program("promtool"), *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_fires_when_it_should():
    promtool("test", "rules", Path(__file__).with_name("alert_cases.yml"))


def test_the_page_is_well_formed_with_any_name_and_has_what_the_rules_read():
    cost = Cost(wasted=Usage(1, 2, 1e-07), saved=Usage(3, 4, 0.5))
    page = FleetMetrics().page([Status(name, name, name, cost=cost) for name in HOSTILE_NAMES])
    promtool("check", "metrics", text=page)
    assert set() < set(re.findall(r"tripgate_\w+", RULES.read_text())) <= set(re.findall(r"(?m)^\w+", page))


async def test_prometheus_scrapes_an_outage_with_the_token_and_raises_the_alert(rig, billed_outage, tmp_path):
    listener = rig.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    job = {
        "job_name": "tripgate",
        "authorization": {"credentials": "s3cret"},
        "static_configs": [{"targets": [f"127.0.0.1:{listener.getsockname()[1]}"]}],
    }
    often = {"scrape_interval": "1s", "evaluation_interval": "200ms"}
    config = tmp_path / "prometheus.yml"
    config.write_text(json.dumps({"global": often, "rule_files": [str(RULES)], "scrape_configs": [job]}))
    address = f"127.0.0.1:{free_port()}"
    flags = [
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={address}",
    ]
    rig.stack.push_async_callback(
        end_process, await asyncio.create_subprocess_exec(program("prometheus"), *flags)
    )

    odd_name = 'say "hi" \\n\nand 長'
    await rig.circuits.force_open(rig.name, odd_name)
    app = admin_app(rig.client, token="s3cret", task_queue=rig.task_queue)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
    serving = asyncio.create_task(server.serve([listener]))
    api = await rig.stack.enter_async_context(httpx.AsyncClient(trust_env=False))

    async def by_action(query):
        try:
            reply = await api.get(f"http://{address}/api/v1/query", params={"query": query})
        except httpx.ConnectError:
            return {}
        found = reply.json()["data"]["result"] if reply.is_success else []
        return {each["metric"]["action"]: float(each["value"][1]) for each in found}

    try:
        alerts = await until(lambda: by_action('ALERTS{alertname="TripgateCircuitOpen"}'))
        assert alerts == {"ask": 1, odd_name: 1}
        assert await by_action('tripgate_fleet_calls_total{outcome="failed"}') == {"ask": 3, odd_name: 0}
        wasted = await by_action("sum by (action) (tripgate_fleet_wasted_tokens_total)")
        assert wasted == {"ask": 360, odd_name: 0}
        assert await by_action("tripgate_fleet_wasted_usd_total") == {"ask": pytest.approx(0.42)}
    finally:
        server.should_exit = True
        await serving
