"""What Tripgate asks of Temporal while nothing happens, and the billable actions of a trip and recovery."""

import asyncio
import time
from collections import Counter

from benchmarks.bench import ANSWER, BLANK, Caller, Servers, counting_requests, gated, servers, table, worker
from benchmarks.traffic import BILLED, PATCH, actions
from tripgate import Circuits, Policy

IDLE_SECONDS = 60


async def idle(at: Servers) -> float:
    """Requests a second. The SDK's task polls go another way, and are not among them."""
    async with worker(at) as caller:

        async def call() -> None:
            await caller.call(gated(), "ask", ANSWER)

        await caller.run(call)
        await asyncio.sleep(2)
        with counting_requests(caller.client) as requests:
            await asyncio.sleep(IDLE_SECONDS)
    return len(requests) / IDLE_SECONDS


async def outage(at: Servers, failed_probes: int) -> Counter[str]:
    """One worker, from a circuit without a workflow through open and back to closed."""
    ask = gated(Policy(cooldown=1), "ask")

    async def go_through(caller: Caller) -> None:
        circuits = Circuits(caller.client)
        for reply in [BLANK] * 3:
            await caller.call(ask, "", reply)
        for reply in [BLANK] * failed_probes + [ANSWER]:
            while (await circuits.get("bench", "ask")).state != "half-open":
                await asyncio.sleep(0.05)
            await asyncio.sleep(0.5)
            await caller.call(ask, "", reply)
            await asyncio.sleep(0.5)

    async with worker(at) as caller:
        await asyncio.sleep(1)  # The bulletin starts with the process, whether or not anything fails.
        began = time.time()
        await caller.run(go_through, caller)
        await asyncio.sleep(2)
        counted = await actions(caller.client, began)
    del counted["signals to circuits"]
    return counted


async def measure() -> None:
    async with servers() as one, servers() as other:
        rates = await asyncio.gather(idle(one), idle(other.without_redis()))
    rows = [[name, f"{rate:.2f}", 0.05] for name, rate in zip(["with Redis", "without"], rates, strict=True)]
    table(["an idle process", "requests/s", "target"], rows)
    outages = {}
    for name, redis, failed_probes in [
        ("with Redis", True, 0),
        ("without", False, 0),
        ("one failed probe", True, 1),
    ]:
        async with servers() as at:
            outages[name] = await outage(at if redis else at.without_redis(), failed_probes)
    print()
    table(
        ["a trip and recovery", *BILLED.values(), "all (target 20)", PATCH],
        [
            [name, *(each[kind] for kind in BILLED.values()), each.total() - each[PATCH], each[PATCH]]
            for name, each in outages.items()
        ],
    )


def main() -> None:
    asyncio.run(measure())
