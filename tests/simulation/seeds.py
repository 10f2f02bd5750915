"""Turns a seed into a run: a fleet, a policy, a model that has an outage, and faults."""

import asyncio
import random
from dataclasses import dataclass

from tests.simulation import faults, product
from tests.simulation.product import Policy
from tests.simulation.world import simulate

_SIZES = {1: 20, 3: 66, 8: 10, 65: 3, 200: 1}  # Workers, to the share of seeds that have so many.
_REDIS = ["none", "none", "one", "one", "one", "one worker off", "cluster", "two servers", "shared"]
_CAPS = {"usual": {}, "short histories": product.SHORT_HISTORIES, "small": product.SMALL_CAPS}


@dataclass
class Plan:
    seed: int
    workers: int
    policy: Policy
    redis: str
    caps: str
    noise: str  # How the model fails outside its outage.
    actions: tuple  # If there are any, the circuit is their provider's.
    skew: bool
    habits: dict
    outage: tuple  # Its start and its length.
    faults: list  # (start, length, fault)

    def __str__(self):
        names = ", ".join(fault.__name__ for _, _, fault in self.faults) or "none"
        return (
            f"seed {self.seed}: {self.workers} workers, {self.policy}, Redis: {self.redis}, caps: {self.caps}, "
            f"noise: {self.noise}, actions: {len(self.actions)}, skew: {self.skew}, callers: {self.habits}, "
            f"faults: {names}"
        )


def plan_for(seed, workers=None):
    luck = random.Random(f"plan {seed}")
    usual = luck.choices(list(_SIZES), list(_SIZES.values()))[0]
    workers = workers or usual
    way_back = {"cooldown": luck.choice([2, 5]), "probes": luck.choice([1, 1, 2, 3])}
    way_back["successes"] = luck.choice([None, None, None, 2])
    policy = luck.choice(
        [
            Policy(luck.choice([1, 2, 3, 5]), **way_back),
            Policy(3, passing_cooldown=1, **way_back),
            Policy(luck.choice([3, 8]), rule="count", **way_back),
            Policy(rate=0.5, min_samples=10, **way_back),
            Policy.adaptive(max_cooldown=6, **way_back),
        ]
    )
    kinds = luck.choice([[], faults.HARMLESS, faults.HARMFUL, faults.HARMFUL + faults.HARMLESS])
    start, length = luck.uniform(2, 7), luck.choice([1, 5, 10])
    chosen = [luck.choice(kinds) for _ in range(luck.randint(1, 3))] if kinds else []
    actions = ("a", "b", "c") if policy.rule == "adaptive" and seed % 2 else ()
    noise = luck.choice(
        ["none", "scattered", "one worker", "bad worker", "bad action" if actions else "none"]
    )
    return Plan(
        seed,
        workers,
        policy,
        redis=luck.choice(_REDIS),
        caps=luck.choice(["usual", "usual", "short histories", "small"]),
        noise=noise,
        actions=actions,
        skew=luck.random() < 0.15,
        habits={
            "lanes": luck.choice([1, 1, 3]) if workers < 10 else 1,
            "pause": luck.choice([0.1, 0.5, 1.5]) * round(max(1, workers / 40) ** 0.5),
            "takes": luck.choice([0.02, 0.2, 0.8]),
            "timeout": luck.choice([10, 10, 3]),
        },
        outage=(start, length),
        faults=[(luck.uniform(0, start + length + 3), luck.choice([0.5, 4, 8]), each) for each in chosen],
    )


def run(plan):
    options = {"seed": plan.seed, "caps": _CAPS[plan.caps], "actions": plan.actions}
    return simulate(lambda world: _story(world, plan), plan.policy, **options)


async def _story(world, plan):
    world.record.lanes, world.answer = plan.habits["lanes"], _noise(world, plan)
    world.signature = "provider_overloaded" if plan.seed % 3 == 0 else "empty"
    for number, url in enumerate(_redis_urls(world, plan)):
        skew = world.random.choice([-300, 0, 45, 300]) if plan.skew else 0
        run_circuits = number == 0 or world.random.random() < 0.8
        world.add_worker(url, skew=skew, run_circuits=run_circuits).keep_calling(**plan.habits)
    if plan.redis == "shared":
        staging = world.add_neighbour(Policy(4, cooldown=3))
        staging.answer = lambda call: world.random.choice(["good", "failed", "failed"])
        staging.add_worker(next(iter(world.redis))).keep_calling()
    await world.all(
        _after(start, fault, world, length)
        for start, length, fault in [(*plan.outage, _outage), *plan.faults]
    )
    await world.finish()


async def _after(delay, fault, *args):
    await asyncio.sleep(delay)
    await fault(*args)


async def _outage(world, seconds):
    world.set_outage(True)
    await asyncio.sleep(seconds)
    world.set_outage(False)


def _redis_urls(world, plan):
    if plan.redis == "none":
        return [None] * plan.workers
    urls = [world.add_redis(nodes=3 if plan.redis == "cluster" else 1)]
    if plan.redis == "two servers":
        urls.append(world.add_redis())
    if plan.redis == "one worker off":
        world.redis[urls[0]].unreachable_from.add(f"w{world.random.randint(1, plan.workers)}")
    return [urls[number % len(urls)] for number in range(plan.workers)]


def _noise(world, plan):
    """Failures that lie too far apart to meet any rule but `count`, if they are put in their true order.

    Or else every call of one worker or one action fails.
    """
    gap = {"consecutive": 1, "count": 5, "rate": 3, "adaptive": 30}[plan.policy.rule]
    good_since = 0

    def answer(call):
        nonlocal good_since
        if plan.noise.startswith("bad"):
            call.outage = call.action == "a" if plan.noise == "bad action" else call.worker == "w1"
            return "failed" if call.outage else "good"
        if world.random.random() < 0.03:
            return "neutral"
        fails = {"none": False, "scattered": world.random.random() < 0.3, "one worker": call.worker == "w1"}
        good_since = 0 if fails[plan.noise] and good_since >= gap else good_since + 1
        return "good" if good_since else "failed"

    return answer
