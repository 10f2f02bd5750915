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
