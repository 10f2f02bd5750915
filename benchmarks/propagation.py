"""From the failure that trips a circuit in one process until a worker in another process skips a call."""

import asyncio
import multiprocessing
import statistics
import time
import uuid
from contextlib import suppress
from multiprocessing.connection import Connection

from temporalio.exceptions import ApplicationError

from benchmarks.bench import BAD_REQUEST, BLANK, Caller, Servers, gated, servers, table, worker
from benchmarks.logs import quieten

TRIPS_WITH_REDIS = 300
TRIPS_WITHOUT = 300
REQUEST_BUDGET = 1000  # Each trip stands for a lone one, and at this pace they would use up the default.

ask = gated()


def bystander(at: Servers, pipe: Connection) -> None:
    """Calls every 2 ms with a neutral outcome, which neither helps a trip nor hinders it."""

    async def is_skipped(caller: Caller, action: str) -> bool:
        with suppress(ApplicationError):
            return bool(await caller.call(ask, action, BAD_REQUEST))
        return False

    async def watch(caller: Caller) -> None:
        while action := await asyncio.to_thread(pipe.recv):
            await is_skipped(caller, action)
            pipe.send("calling")
            while not await is_skipped(caller, action):
                await asyncio.sleep(0.002)
            pipe.send(time.monotonic())

    async def serve() -> None:
        async with worker(at, request_budget=REQUEST_BUDGET) as caller:
            await caller.run(watch, caller)

    quieten()
    asyncio.run(serve())


async def trip(caller: Caller, pipe: Connection, trips: int) -> list[float]:
    delays = []
    for _ in range(trips):
        action = uuid.uuid4().hex
        pipe.send(action)
        await asyncio.to_thread(pipe.recv)
        for _ in range(3):
            await caller.call(ask, action, BLANK)
        failed_at = time.monotonic()
        delays.append(await asyncio.to_thread(pipe.recv) - failed_at)
        await asyncio.sleep(0.2)  # The trip's events go out before the next begins.
    return delays


async def milliseconds(at: Servers, trips: int) -> list[str]:
    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    other = processes.Process(target=bystander, args=(at, theirs), daemon=True)
    other.start()
    async with worker(at, request_budget=REQUEST_BUDGET) as caller:
        delays = await caller.run(trip, caller, ours, trips)
    ours.send(None)
    await asyncio.to_thread(other.join)
    p99 = statistics.quantiles(delays, n=100, method="inclusive")[98]
    return [f"{delay * 1000:.0f}" for delay in (statistics.median(delays), p99, max(delays))]


async def measure() -> None:
    async with servers() as at:
        rows = [
            ["with Redis", TRIPS_WITH_REDIS, *await milliseconds(at, TRIPS_WITH_REDIS), 100],
            ["without Redis", TRIPS_WITHOUT, *await milliseconds(at.without_redis(), TRIPS_WITHOUT), 400],
        ]
    table(["mode", "trips", "median, ms", "p99, ms", "slowest, ms", "target for p99"], rows)


def main() -> None:
    asyncio.run(measure())
