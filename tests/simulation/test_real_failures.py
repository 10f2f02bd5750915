"""In a fleet: calls that end out of order, callers who fail alone, and trouble that passes."""

import asyncio

import pytest

from tests.simulation.product import Policy
from tests.simulation.test_scenarios import play, started, trip

either_way = pytest.mark.parametrize("redis", [True, False], ids=["redis", "temporal-only"])


def fleet(world, redis, size):
    return started(world, *[world.add_redis() if redis else None] * size)


@either_way
@pytest.mark.parametrize("policy", [Policy(), Policy.adaptive(), Policy(rate=0.5, min_samples=5)], ids=repr)
def test_quick_errors_on_one_worker_among_slow_answers_on_others_open_nothing(policy, redis):
    async def story(world):
        failing, *working = await fleet(world, redis, 3)
        calls = []
        for _ in range(8):
            await failing.call("failed", takes=0.001)
            calls += [worker.call("good", takes=20, timeout=30) for worker in working * 3]
            await asyncio.sleep(1.5)
        await world.all(calls)
        await asyncio.sleep(5)
        assert [period.state for period in world.record.periods] == ["closed"]

    play(story, policy)


@either_way
def test_a_call_that_hangs_does_not_keep_an_outage_from_opening(redis):
    async def story(world):
        failing, hung = await fleet(world, redis, 2)
        await failing.call("failed")
        call = hung.call("neutral", takes=20, timeout=30)
        await asyncio.sleep(0.1)
        for _ in range(6):
            await failing.call("failed")
        assert await world.until(lambda: world.state == "open", 3)
        await call

    play(story, Policy(cooldown=30))


@either_way
def test_a_rate_limit_is_probed_when_retry_after_ends(redis):
    async def story(world):
        first, second = await fleet(world, redis, 2)
        world.signature, world.retry_after = "provider_rate_limited", 7
        await trip(world, first)
        limited_at = world.record.calls[-1].ended
        second.keep_calling(pause=0.2)
        assert await world.until(lambda: world.state == "closed")
        assert 7 < world.now - limited_at < 9

    play(story, Policy())


@either_way
def test_a_failing_caller_gets_the_fallback_alone_until_others_fail_too(redis):
    async def story(world):
        own, shared, other = await fleet(world, redis, 3)
        await world.all(worker.call("good", caller="bob") for worker in (shared, other))
        calls = []
        for _ in range(200):
            calls += await asyncio.gather(*(worker.call("failed", caller="eve") for worker in (own, shared)))
            await asyncio.sleep(0.1)
        assert [period.state for period in world.record.periods] == ["closed"]
        assert sum(call.admitted for call in calls) < 30
        assert (await shared.call("good", caller="bob")).admitted

        world.set_outage(True)
        for caller in ("ann", "bob") * 4:
            await other.call(caller=caller)
        assert await world.until(lambda: world.state == "open", 3)

    play(story, Policy.adaptive())


@either_way
@pytest.mark.parametrize("policy", [Policy(), Policy(rule="count"), Policy.adaptive()], ids=repr)
def test_a_worker_with_a_stale_key_opens_nothing_and_hides_no_outage(policy, redis):
    async def story(world):
        workers = await fleet(world, redis, 4)
        world.signature, world.answer = (
            "provider_key_rejected",
            lambda call: "failed" if call.worker == "w1" else "good",
        )
        for worker in workers:
            worker.keep_calling(pause=0.05 if worker.name == "w1" else 2, takes=0.05)
        await asyncio.sleep(100)
        assert [period.state for period in world.record.periods] == ["closed"]
        world.set_outage(True)
        assert await world.until(lambda: world.state == "open")

    play(story, policy.changed({"cooldown": 5}))


@either_way
def test_one_action_opens_no_provider_and_an_outage_of_all_does(redis):
    async def story(world):
        world.answer = lambda call: "failed" if call.action == "a" else "good"
        for worker in await fleet(world, redis, 10):
            worker.keep_calling()
        await asyncio.sleep(30)
        assert [period.state for period in world.record.periods] == ["closed"]
        world.set_outage(True)
        assert await world.until(lambda: world.state == "open", 5)

    play(story, Policy.adaptive(), actions=("a", "a", "b", "c"))


@either_way
@pytest.mark.parametrize(("policy", "closes_after"), [(Policy.adaptive(), 2), (Policy(6, cooldown=5), 30)])
def test_only_the_adaptive_rule_closes_before_a_long_probe_ends(policy, closes_after, redis):
    async def story(world):
        prober, other = await fleet(world, redis, 2)
        world.set_outage(True)
        for _ in range(6):
            await prober.call()
        assert await world.until(lambda: world.state == "half-open")
        await asyncio.sleep(1)
        began, probe = world.now, prober.call("good", takes=30, timeout=60, heartbeat=3)
        await asyncio.sleep(0.5)
        other.keep_calling()  # It would take a probe that was not renewed.
        assert await world.until(lambda: world.state == "closed", 40)
        assert closes_after <= world.now - began < closes_after + 1
        await probe

    play(story, policy)


@either_way
def test_a_killed_workers_calls_do_not_dilute_the_rate(redis):
    async def story(world):
        (survivor,) = await fleet(world, redis, 1)
        doomed = world.add_worker(survivor.redis_url, run_circuits=False)
        for _ in range(100):
            doomed.call("good", takes=600, timeout=900)
        await asyncio.sleep(0.5)
        await doomed.call("failed")
        await asyncio.sleep(1)
        with world.fault("kill"):
            doomed.kill()
        await asyncio.sleep(3)
        calls = [await survivor.call("failed") for _ in range(20)]
        assert sum(call.admitted for call in calls) <= 5

    play(story, Policy(rate=0.5, min_samples=4, cooldown=10))
