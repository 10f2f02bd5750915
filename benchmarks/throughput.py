"""Activities a second from 40 concurrent workflows, with and without the gate, on a model that takes no time."""

import asyncio
import math
import statistics
import sys
import time
import uuid
from collections import defaultdict
from datetime import timedelta

from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from benchmarks.bench import ANSWER, BLANK, Servers, servers, table
from tripgate import TripgatePlugin, gate

WORKFLOWS = 40
WARM_UP = 80  # Calls, in which the workers start and a circuit that fails gets its workflow.
MEASURED = 800
SERVERS = 5  # One after the other, because a server slows as its database grows.
UNGATED = "ungated"
ENOUGH = "enough"


@workflow.defn
class Calls:
    @workflow.run
    async def run(self) -> None:
        while await workflow.execute_activity("ask", start_to_close_timeout=timedelta(minutes=1)) != ENOUGH:
            pass


async def per_second(address: str, redis_url: str | None, blank_every: int | None) -> float:
    """`redis_url` is None for a worker without the plugin. Each run has a new worker and a new circuit."""
    name, called_at = uuid.uuid4().hex, list[float]()

    async def ask() -> str:
        called_at.append(time.perf_counter())
        if len(called_at) > WARM_UP + MEASURED:
            return ENOUGH
        return BLANK if blank_every and len(called_at) % blank_every == 0 else ANSWER

    client = await Client.connect(address)
    function = ask if redis_url is None else gate("bench", name, fallback=lambda: "fallback")(ask)
    async with Worker(
        client,
        task_queue=name,
        workflows=[Calls],
        activities=[activity.defn(function)],
        plugins=[]
        if redis_url is None
        else [TripgatePlugin(redis_url=redis_url, task_queue=f"{name}-circuits")],
        workflow_runner=UnsandboxedWorkflowRunner(),
        build_id=name,
    ):
        ids = (f"{name}-{number}" for number in range(WORKFLOWS))
        await asyncio.gather(*(client.execute_workflow(Calls.run, id=id, task_queue=name) for id in ids))
    return MEASURED / (called_at[WARM_UP + MEASURED] - called_at[WARM_UP])


async def compare(at: Servers, rates: defaultdict[str, list[float]]) -> None:
    entries = [
        (UNGATED, None, None),
        ("healthy, with Redis", at.redis_url, None),
        ("healthy, without Redis", "", None),
        ("3% no-ops, without Redis", "", 33),
    ]
    await per_second(at.address, None, None)
    for turn in range(len(entries)):  # Every entry takes every place in the order.
        for name, redis_url, blank_every in entries[turn:] + entries[:turn]:
            rates[name].append(await per_second(at.address, redis_url, blank_every))
        latest = " ".join(f"{each[-1]:.1f}" for each in rates.values())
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
