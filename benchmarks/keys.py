"""One worker with many circuits: time a call, memory a key, and background requests to Temporal."""

import asyncio
import gc
import itertools
import random
import statistics
import time
import tracemalloc
from typing import Any

from benchmarks.bench import ANSWER, BLANK, Caller, at_rate, counting_requests, gated, servers, table, worker

CALLS = 10_000
CALLS_A_KEY = 200  # Enough to fill what a key keeps of its recent outcomes.
MEASURED_KEYS = 300
SECONDS = 15

ask = gated()


async def requests_a_second(caller: Caller, actions: list[str], blank_share: float) -> float:
    chance = random.Random(1)

    def call() -> Any:
        return caller.call(ask, chance.choice(actions), BLANK if chance.random() < blank_share else ANSWER)

    with counting_requests(caller.client) as requests:
        await at_rate(1000, SECONDS, call)
    return len(requests) / SECONDS


async def use(caller: Caller, keys: int) -> list[object]:
    actions = [f"tenant-{number}" for number in range(keys)]
    await caller.call(ask, "first", ANSWER)
    gc.collect()
    tracemalloc.start()
    for action in actions[:MEASURED_KEYS]:
        for _ in range(CALLS_A_KEY):
            await caller.call(ask, action, ANSWER)
    await asyncio.sleep(0.1)
    gc.collect()
    size = tracemalloc.get_traced_memory()[0] / MEASURED_KEYS
    tracemalloc.stop()
    times = []
    for _ in range(15):
        began = time.perf_counter()
        for number, action in zip(range(CALLS), itertools.cycle(actions)):
            await caller.call(ask, action, ANSWER)
            if number % 100 == 0:
                await asyncio.sleep(0)
        times.append((time.perf_counter() - began) / CALLS * 1e6)
    requests = [f"{await requests_a_second(caller, actions, share):.0f}" for share in (0, 0.03)]
    return [f"{keys:,}", f"{statistics.median(times):.1f}", f"{size / 1000:.1f}", *requests]


async def measure() -> None:
    rows = []
    for keys in (MEASURED_KEYS, 10_000):
        async with servers() as at, worker(at), worker(at, run_circuits=False) as caller:
            rows.append(await caller.run(use, caller, keys))
    table(
        ["keys", "µs a call", "KB a key (target 4.1)", "requests/s, healthy", "requests/s, 3% failing"], rows
    )


def main() -> None:
    asyncio.run(measure())
