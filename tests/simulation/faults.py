"""What a seed can do to a fleet. Each fault takes the world and how long it should last."""

import asyncio

from tests.simulation.network import Trouble
from tests.simulation.product import BULLETIN_ID


def _on_the_network(kind, *, harmless=False):
    async def fault(world, seconds):
        luck = world.random
        victim = luck.choice([None, luck.choice(world.workers).name]) if world.workers else None
        method = luck.choice(["", "", "signal", "describe", "update", "history"])
        trouble = Trouble(
            kind,
            share=luck.choice([0.1, 0.5, 1]),
            seconds=luck.choice([0.3, 2, 6]),
            hits=lambda process, name, request: victim in (None, process) and method in name,
        )
        name = f"{kind} ({trouble.share:.0%} of {method or 'all'} requests from {victim or 'everyone'})"
        with world.fault(name, trouble, harmless=harmless):
            await asyncio.sleep(seconds)

    fault.__name__ = kind
    return fault


async def dying_tasks(world, seconds):
    with world.fault("dying tasks"):
        world.temporal.dying_tasks = 0.3
        await asyncio.sleep(seconds)
        world.temporal.dying_tasks = 0


async def slow_tasks(world, seconds):
    with world.fault("slow tasks"):
        world.temporal.task_seconds = world.random.choice([0.3, 2])
        await asyncio.sleep(seconds)
        world.temporal.task_seconds = 0


async def no_circuit_worker(world, seconds):
    with world.fault("no circuit worker"):
        world.temporal.stalled = True
        await asyncio.sleep(seconds)
        world.temporal.stalled = False


async def pause(world, seconds):
    if run := world.temporal.latest.get(world.circuit_id):
        with world.fault("pause"):
            run.pause(True)
            await asyncio.sleep(seconds)
            run.pause(False)


async def bulletin_pause(world, seconds):
    if run := world.temporal.latest.get(BULLETIN_ID):
        with world.fault("bulletin's pause"):
            run.pause(True)
            await asyncio.sleep(seconds)
            run.pause(False)


async def no_long_polls(world, seconds):
    refused = Trouble("exhaust", hits=lambda process, method, request: "history" in method)
    with world.fault("no long polls", refused):
        await asyncio.sleep(seconds)


async def termination(world, seconds):
    world.terminate(world.circuit_id)


async def bulletin_termination(world, seconds):
    world.terminate(BULLETIN_ID)


async def crash(world, seconds):
    victims = world.random.sample(world.workers, min(len(world.workers), world.random.choice([1, 1, 3])))
    with world.fault("crash"):
        for worker in victims:
            worker.kill()
        await asyncio.sleep(seconds / 4)
        for worker in victims:
            _replace(world, worker)


async def restart(world, seconds):
    if world.workers:
        worker = world.random.choice(world.workers)
        _replace(world, worker)
        await worker.shut_down()


async def redis_outage(world, seconds):
    for server in list(world.redis.values())[:1]:
        with world.fault(f"Redis {(state := world.random.choice(['down', 'frozen']))}", harmless=True):
            server.become(state)
            await asyncio.sleep(seconds)
            server.become("up")


def _replace(world, worker):
    world.add_worker(worker.redis_url, run_circuits=worker.run_circuits).keep_calling(**worker.habits)


# These excuse nothing.
HARMLESS = [_on_the_network("repeat", harmless=True), restart, redis_outage]
HARMFUL = [
    *map(_on_the_network, ("delay", "slow", "lose", "refuse", "lose_reply", "fail_reply")),
    dying_tasks,
    slow_tasks,
    no_circuit_worker,
    pause,
    termination,
    bulletin_termination,
    crash,
    bulletin_pause,
    no_long_polls,
]
