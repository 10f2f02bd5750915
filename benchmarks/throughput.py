"""Activities a second from 40 concurrent workflows, with and without the gate, on a model that takes no time."""

import asyncio
import math
import statistics
import sys
import time
import uuid
from collections import defaultdict
from contextlib import AsyncExitStack
from datetime import timedelta

from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from benchmarks.bench import ANSWER, Servers, servers, table
from tripgate import TripgatePlugin, gate

WORKFLOWS = 40
CALLS_EACH = 3
# The machine's speed wanders from second to second, so the workers take many short turns.
ROUNDS = 30
SERVERS = 3  # One after the other, because a server slows as its database grows.
WARM_UP_ROUNDS = 2
UNGATED = "ungated"


@workflow.defn
class Calls:
    @workflow.run
    async def run(self) -> None:
        for _ in range(CALLS_EACH):
            await workflow.execute_activity("ask", start_to_close_timeout=timedelta(minutes=1))


def worker_on(client: Client, task_queue: str, redis_url: str | None) -> Worker:
    """`redis_url` is None for a worker without the plugin."""

    async def ask() -> str:
        return ANSWER

    function, plugins = ask, []
    if redis_url is not None:
        function = gate("bench", task_queue, fallback=lambda: "fallback")(ask)
        plugins = [TripgatePlugin(redis_url=redis_url, task_queue=f"{task_queue}-circuits")]
    return Worker(
        client,
        task_queue=task_queue,
        workflows=[Calls],
        activities=[activity.defn(function)],
        plugins=plugins,
        workflow_runner=UnsandboxedWorkflowRunner(),
        build_id="bench",
    )


async def per_second(client: Client, task_queue: str) -> float:
    began, ids = time.perf_counter(), [uuid.uuid4().hex for _ in range(WORKFLOWS)]
    await asyncio.gather(*(client.execute_workflow(Calls.run, id=id, task_queue=task_queue) for id in ids))
    return WORKFLOWS * CALLS_EACH / (time.perf_counter() - began)


async def compare(at: Servers, rates: defaultdict[str, list[float]]) -> None:
    entries = {UNGATED: None, "with-redis": at.redis_url, "without-redis": ""}
    async with AsyncExitStack() as workers:
        for name, redis_url in entries.items():
            await workers.enter_async_context(worker_on(await Client.connect(at.address), name, redis_url))
        client, names = await Client.connect(at.address), list(entries)
        for name in names * WARM_UP_ROUNDS:
            await per_second(client, name)
        for number in range(ROUNDS):
            first = number % len(names)  # Every worker takes every place in the order.
            for name in names[first:] + names[:first]:
                rates[name].append(await per_second(client, name))
            latest = " ".join(f"{rates[name][-1]:.1f}" for name in names)
            print(f"round {len(rates[UNGATED])}: {latest}", file=sys.stderr, flush=True)


async def measure() -> None:
    rates = defaultdict[str, list[float]](list)
    for _ in range(SERVERS):
        async with servers() as at:
            await compare(at, rates)
    rows = []
    for name, each in rates.items():
        # In logarithms, because noise alone lifts a plain mean of ratios.
        logs = [math.log(rate / ungated) for rate, ungated in zip(each, rates[UNGATED], strict=True)]
        ratio, error = math.exp(statistics.mean(logs)), statistics.stdev(logs) / len(logs) ** 0.5
        rows.append([name, f"{statistics.geometric_mean(each):.0f}", f"{ratio:.2f}", f"{error:.2f}"])
    table(["worker", "activities/s", "to ungated (target 0.98)", "standard error"], rows)


def main() -> None:
    asyncio.run(measure())
