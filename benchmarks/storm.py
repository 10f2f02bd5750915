"""Many circuits fail at once: Tripgate's requests to Temporal, and the time of an ungated workflow beside them."""

import asyncio
import random
import re
import socket
import statistics
import time
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import httpx
from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from benchmarks.bench import ANSWER, BLANK, FALLBACK, table
from tripgate import Event, TripgatePlugin, fallbacks, gate
from tripgate.testing import TemporalServer, ValkeyServer

WORKERS = 2
CALLS_A_SECOND = 30
CALLS_A_WORKFLOW = 10
BYSTANDER = "bystander"
QUIET_SECONDS = 10  # Tripgate has caught up once it has signalled nothing for so long.
LONGEST_CATCHING_UP = 600

_REQUESTS = re.compile(r'^service_requests\{.*operation="(\w+)".*service_name="frontend".*\} (\S+)$', re.M)


@dataclass(frozen=True)
class Storm:
    circuits: int
    seconds: int
    redis: bool = False


STORMS = [Storm(10, 30), Storm(100, 30), Storm(100, 30, redis=True), Storm(1000, 60)]


@dataclass
class Seen:
    failures: dict[str, list[float]] = field(default_factory=dict)  # Their times, by tenant.
    alerts: dict[str, float] = field(default_factory=dict)
    bystanders: list[float] = field(default_factory=list)
    requests: Counter[str] = field(default_factory=Counter)  # While the calls lasted.
    later_requests: Counter[str] = field(default_factory=Counter)
    catching_up: float = 0


@workflow.defn
class Calls:
    @workflow.run
    async def run(self, name: str, tenants: list[str]) -> None:
        timeout = timedelta(seconds=30)
        await asyncio.gather(
            *(workflow.execute_activity(name, each, start_to_close_timeout=timeout) for each in tenants)
        )


def activities(seen: Seen, *, gated: bool) -> list[Callable[..., Any]]:
    async def ask(tenant: str) -> str:
        await asyncio.sleep(0.05)
        seen.failures.setdefault(tenant, []).append(time.monotonic())
        return BLANK

    async def bystander(_: str) -> str:
        await asyncio.sleep(0.05)
        return ANSWER

    decorator = gate("bench", lambda tenant: tenant, fallback=fallbacks.constant(FALLBACK))
    return [activity.defn(decorator(ask) if gated else ask), activity.defn(bystander)]


async def requests_so_far(port: int) -> Counter[str]:
    """Every request that the server has had, task polls included, by its name."""
    async with httpx.AsyncClient(trust_env=False, verify=False) as http:  # Plain HTTP on loopback.
        metrics = (await http.get(f"http://127.0.0.1:{port}/metrics")).text
    counted = Counter[str]()
    for operation, count in _REQUESTS.findall(metrics):
        counted[operation] += round(float(count))
    return counted


async def make_calls(client: Client, storm: Storm, seen: Seen) -> None:
    async def execute(name: str, tenants: list[str]) -> None:
        await client.execute_workflow(Calls.run, args=[name, tenants], id=uuid.uuid4().hex, task_queue="app")

    async def stand_by() -> None:
        began = time.monotonic()
        await execute(BYSTANDER, [""])
        seen.bystanders.append(time.monotonic() - began)

    chance, began, pause = random.Random(1), time.monotonic(), CALLS_A_WORKFLOW / CALLS_A_SECOND
    async with asyncio.TaskGroup() as running:
        for number in range(round(storm.seconds / pause)):
            tenants = [f"t{chance.randrange(storm.circuits)}" for _ in range(CALLS_A_WORKFLOW)]
            running.create_task(execute("ask", tenants))
            if number % 3 == 0:
                running.create_task(stand_by())
            await asyncio.sleep(began + (number + 1) * pause - time.monotonic())


async def catch_up(port: int, seen: Seen) -> None:
    """Counts the requests that Tripgate has put off, so that putting them off does not look like saving them."""
    began, at_end = time.monotonic(), await requests_so_far(port)
    while time.monotonic() - began < min(seen.catching_up + QUIET_SECONDS, LONGEST_CATCHING_UP):
        await asyncio.sleep(2)
        later = await requests_so_far(port) - at_end
        if any(later[name] > seen.later_requests[name] for name in later if name.startswith("Signal")):
            seen.later_requests, seen.catching_up = later, time.monotonic() - began


async def live_through(storm: Storm, *, gated: bool) -> Seen:
    seen = Seen()

    def on_alert(event: Event) -> None:
        seen.alerts.setdefault(event.action, time.monotonic())

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    async with AsyncExitStack() as stack:
        temporal = await stack.enter_async_context(TemporalServer(arguments=["--metrics-port", str(port)]))
        redis_url = (await stack.enter_async_context(ValkeyServer())).url if storm.redis else ""
        for _ in range(WORKERS):
            worker = Worker(
                client := await Client.connect(temporal.address),
                task_queue="app",
                workflows=[Calls],
                activities=activities(seen, gated=gated),
                plugins=[TripgatePlugin(redis_url=redis_url, langfuse=False, on_alert=on_alert)] * gated,
                workflow_runner=UnsandboxedWorkflowRunner(),
                build_id="bench",
            )
            await stack.enter_async_context(worker)
        await asyncio.sleep(3)
        before = await requests_so_far(port)
        await make_calls(client, storm, seen)
        seen.requests = await requests_so_far(port) - before
        if gated:
            await catch_up(port, seen)
    return seen


async def compare(storm: Storm) -> list[object]:
    ungated, gated = await live_through(storm, gated=False), await live_through(storm, gated=True)
    failures = sum(map(len, gated.failures.values()))
    extra = gated.requests.total() - ungated.requests.total()
    slowdown = statistics.median(gated.bystanders) / statistics.median(ungated.bystanders)
    delays = [at - gated.failures[tenant][2] for tenant, at in gated.alerts.items()]
    commonest = ", ".join(f"{name} {n}" for name, n in (gated.requests - ungated.requests).most_common(6))
    print(f"{storm}: {commonest}", flush=True)
    return [
        f"{storm.circuits:,}" + ", with Redis" * storm.redis,
        failures,
        f"{extra / failures:.1f}",
        f"{(extra + gated.later_requests.total()) / failures:.1f}",
        f"{gated.catching_up:.0f}",
        f"{slowdown:.2f}",
        len(delays),
        f"{min(delays):.1f}, {statistics.median(delays):.1f}" if delays else "",
    ]


async def measure() -> None:
    header = ["circuits", "failures", "extra requests each (target 4)", "with later ones", "caught up, s"]
    header += ["bystander (target 1.5)", "alerts", "first and median delay, s"]
    table(header, [await compare(storm) for storm in STORMS])


def main() -> None:
    asyncio.run(measure())
