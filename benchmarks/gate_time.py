"""A breaker's own time for one healthy call: Tripgate's, judging included, beside pybreaker's and purgatory's."""

import asyncio
import statistics
import time
from collections.abc import Awaitable, Callable

import pybreaker
import redis
from purgatory import AsyncCircuitBreakerFactory, AsyncRedisUnitOfWork
from temporalio.worker import ExecuteActivityInput

from benchmarks.bench import ANSWER, BLANK, Caller, Invoke, Servers, gated, model, servers, table, worker

ROUNDS = 15
CALLS = 2000

Batch = Callable[[], Awaitable[None]]


def batch_of(call: Callable[[], Awaitable[object]]) -> Batch:
    async def batch() -> None:
        for number in range(CALLS):
            await call()
            if number % 100 == 0:  # So that work which a breaker leaves to the event loop is timed too.
                await asyncio.sleep(0)

    return batch


def sync_batch_of(call: Callable[[], object]) -> Batch:
    async def batch() -> None:
        for _ in range(CALLS):
            call()

    return batch


def with_pybreaker(storage: pybreaker.CircuitBreakerStorage | None) -> Batch:
    breaker = pybreaker.CircuitBreaker(state_storage=storage)
    return sync_batch_of(lambda: breaker.call(str, ANSWER))


async def with_purgatory(storage: AsyncRedisUnitOfWork | None) -> Batch:
    breakers = AsyncCircuitBreakerFactory(uow=storage)
    await breakers.initialize()
    protected = breakers("bench")(model)
    return batch_of(lambda: protected("", ANSWER))


async def compare(at: Servers, caller: Caller) -> None:
    fresh, once_failed = gated(action="fresh"), gated(action="once-failed")
    await caller.call(once_failed, "", BLANK)
    in_redis = pybreaker.CircuitRedisStorage(pybreaker.STATE_CLOSED, redis.from_url(at.redis_url))
    bare_activity = batch_of(
        lambda: Invoke().execute_activity(ExecuteActivityInput(model, ("", ANSWER), None, {}))
    )
    bare_sync, bare_async = sync_batch_of(lambda: str(ANSWER)), batch_of(lambda: model("", ANSWER))
    entries = {
        "Tripgate, a circuit that never failed": (
            batch_of(lambda: caller.call(fresh, "", ANSWER)),
            bare_activity,
        ),
        "Tripgate, a circuit that has a workflow": (
            batch_of(lambda: caller.call(once_failed, "", ANSWER)),
            bare_activity,
        ),
        "pybreaker with Redis": (with_pybreaker(in_redis), bare_sync),
        "purgatory with Redis": (await with_purgatory(AsyncRedisUnitOfWork(at.redis_url)), bare_async),
        "pybreaker in memory": (with_pybreaker(None), bare_sync),
        "purgatory in memory": (await with_purgatory(None), bare_async),
    }
    samples: dict[str, list[float]] = {name: [] for name in entries}
    for _ in range(ROUNDS):
        for name, (protected, bare) in entries.items():
            samples[name].append(await micros(protected) - await micros(bare))
    own = {name: statistics.median(times) for name, times in samples.items()}
    best_shared = min(own["pybreaker with Redis"], own["purgatory with Redis"])
    table(
        ["breaker", "µs a call", "to the faster with Redis (target 0.14)"],
        [[name, f"{each:.1f}", f"{each / best_shared:.3f}"] for name, each in own.items()],
    )


async def micros(batch: Batch) -> float:
    began = time.perf_counter()
    await batch()
    return (time.perf_counter() - began) / CALLS * 1e6


async def measure() -> None:
    async with servers() as at, worker(at) as caller:
        await caller.run(compare, at, caller)


def main() -> None:
    asyncio.run(measure())
