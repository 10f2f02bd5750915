"""Calls through a pool, on the real server. The model is asked with the executor's name as the prompt."""

import asyncio
import threading
from collections import Counter

import pytest
from temporalio.client import WorkflowFailureError

from tests.pools.hanging import in_order
from tests.support.waiting import until
from tripgate import Backstop, Executor, Policy, Pool
from tripgate.testing import Reply

NEVER_TRIPS = Policy(threshold=10**6)


def executors(*names):
    return [Executor(name) for name in names]


def dead(*names):
    return lambda executor: "" if executor in names else f"from {executor}"


def received(model):
    return Counter(call.prompt for call in model.calls)


async def until_executor(pools, rig, name, holds):
    async def look():
        executor = (await pools.get(rig.name, "ask")).executors.get(name)
        return executor and holds(executor) and executor

    return await until(look)


async def until_answered_by(worker, name, count=1):
    async def answered():
        return all(result.executor == name for result in await worker.calls(count))

    await until(answered)


@pytest.mark.slow
async def test_a_dead_executor_costs_a_few_calls_and_returns_through_one_probe(rig):
    model = rig.model
    model.answer = dead("c")
    fleet = await rig.processes(2, pool=["a", "b", "c"])
    results = []

    async def is_out():
        results.extend([await worker.call() for worker in fleet])
        return (await rig.circuits.get(rig.name, "ask", executor="c")).state == "open"

    await until(is_out, seconds=90)
    results += await asyncio.gather(*(worker.call() for worker in fleet * 12))
    assert not any(result.degraded for result in results)
    assert {(result.executor, result.value) for result in results} == {("a", "from a"), ("b", "from b")}
    assert 4 <= received(model)["c"] <= 6
    excluded = await rig.circuits.get(rig.name, "ask", executor="c")
    assert (excluded.state, excluded.cooldown) == ("open", 300)

    release, before = threading.Event(), received(model)["c"]
    model.answer = lambda executor: (executor != "c" or release.wait(60)) and f"from {executor}"
    await rig.circuits.probe(rig.name, "ask", executor="c")
    pending = []

    async def probed():
        pending.extend([await worker.start_call(timeout=60) for worker in fleet])
        return received(model)["c"] > before

    await until(probed)
    for worker in fleet:
        others = await asyncio.gather(*(worker.call() for _ in range(6)))
        assert {result.executor for result in others} <= {"a", "b"}
    assert received(model)["c"] == before + 1
    release.set()
    results = [await call.result() for call in pending]
    assert [(result.executor, result.state) for result in results].count(("c", "half-open")) == 1
    for worker in fleet:
        await until_answered_by(worker, "c")
    assert (await rig.circuits.get(rig.name, "ask", executor="c")).failure_counts == {}


async def test_the_fallback_comes_after_the_stated_number_of_tries(rig):
    rig.model.answer = Reply(503, {})
    worker = await rig.worker(pool=Pool(executors(*"abcd"), tries=2))
    result = await worker.call()
    assert (result.value, result.degraded, result.executor) == ("fallback for hi", True, None)
    assert list(received(rig.model).values()) == [1, 1]


async def test_a_refusal_is_not_shopped_around(rig):
    rig.model.answer = Reply(400, {"error": {"code": "content_filter", "message": "Filtered."}})
    worker = await rig.worker(pool=Pool(executors("a", "b")))
    assert (await worker.call()).reason == "refused"
    assert len(rig.model.calls) == 1


async def test_a_bad_request_is_the_callers_error(rig):
    rig.model.answer = Reply(400, {"error": {"message": "Malformed."}})
    worker = await rig.worker(pool=Pool(executors("a", "b")))
    with pytest.raises(WorkflowFailureError):
        await worker.call()
    assert len(rig.model.calls) == 1


@pytest.mark.parametrize("code", ["context_length_exceeded", "unsupported_value"])
async def test_a_backups_bad_request_moves_on_also_once_the_primary_is_excluded(rig, code):
    replies = {"first": Reply(503, {}), "fussy": Reply(400, {"error": {"code": code, "message": "No."}})}
    rig.model.answer = lambda executor: replies.get(executor, "Fine.")
    worker = await rig.worker(pool=in_order("first", "fussy", "large"))
    assert {result.executor for result in await worker.calls(6)} == {"large"}
    assert received(rig.model) == {"first": 4, "fussy": 6, "large": 6}
    replies["large"] = replies["fussy"]
    assert (await worker.call()).degraded


async def test_a_blip_that_hits_every_executor_is_retried(rig):
    rig.model.answer = lambda executor: Reply(503, {}) if len(rig.model.calls) <= 2 else "Fine."
    worker = await rig.worker(pool=Pool(executors("a", "b")))
    assert (await worker.call(attempts=0)).value == "Fine."


async def test_a_hanging_executor_is_left_after_the_try_timeout(rig):
    release = threading.Event()
    rig.model.answer = lambda executor: (executor == "backup" or release.wait(60)) and "late"
    worker = await rig.worker(pool=Pool([Executor("primary"), Executor("backup", tier=1)], try_timeout=1.5))
    assert (await worker.call()).executor == "backup"
    release.set()

    async def blamed():
        return (await rig.circuits.get(rig.name, "ask", executor="primary")).failure_counts

    assert await until(blamed) == {"activity_timed_out": 1}


async def test_a_retry_goes_to_another_executor_than_the_one_that_hung(rig):
    release = threading.Event()
    rig.model.answer = lambda executor: (executor == "backup" or release.wait(60)) and "late"
    worker = await rig.worker(pool=Pool([Executor("primary"), Executor("backup", tier=1)]))
    result = await worker.call(timeout=3, attempts=3)
    release.set()
    assert (result.executor, received(rig.model)["primary"]) == ("backup", 1)


async def test_health_changes_only_through_calls_received(rig, pools):
    rig.model.answer = dead("a")
    worker = await rig.worker(pool=Pool([Executor("a"), Executor("b", tier=1), Executor("idle", tier=2)]))
    await worker.calls(6)
    await until_executor(pools, rig, "b", lambda executor: executor.good == 6)
    found = (await pools.get(rig.name, "ask")).executors.values()
    assert [(e.name, e.state, e.good, e.missed, e.reputation == 100) for e in found] == [
        ("a", "excluded", 0, 4, False),
        ("b", "healthy", 6, 0, True),
        ("idle", "healthy", 0, 0, True),
    ]


async def test_a_long_good_record_does_not_hide_a_dead_executor(rig):
    worker = await rig.worker(pool=Pool([Executor("primary"), Executor("backup", tier=1)]))
    await asyncio.gather(*(worker.call() for _ in range(24)))
    rig.model.answer = dead("primary")
    assert {result.executor for result in await worker.calls(8)} == {"backup"}
    assert received(rig.model)["primary"] == 24 + 6
    status = await rig.circuits.get(rig.name, "ask", executor="primary")
    assert status.reason == "6 of the last 20 calls failed"


async def test_work_goes_on_when_every_executor_is_excluded(rig):
    rig.model.answer = dead("a", "b")
    worker = await rig.worker(pool=Pool(executors("a", "b")))
    await worker.calls(4)
    rig.model.answer = dead("a")
    result = await worker.call()
    assert (result.executor, result.degraded, result.state) == ("b", False, "open")


async def test_a_backup_gets_traffic_only_while_the_primary_is_out(rig):
    worker = await rig.worker(pool=Pool([Executor("backup", 1000, tier=1), Executor("primary")]))
    assert {result.executor for result in await worker.calls(4)} == {"primary"}
    rig.model.answer = dead("primary")
    assert {result.executor for result in await worker.calls(6)} == {"backup"}
    assert received(rig.model)["primary"] == 4 + 2  # Two misses in six calls are over a quarter.


async def test_filters_compose_and_health_comes_last(rig):
    members = [
        Executor("eu-small", meta={"region": "eu", "large": False}),
        Executor("eu-large", meta={"region": "eu", "large": True}),
        Executor("us-large", meta={"region": "us", "large": True}),
    ]
    filters = [
        lambda executor: executor.meta["large"],
        lambda executor, region: executor.meta["region"] == region,
    ]
    worker = await rig.worker(pool=Pool(members, filters=filters))
    await rig.circuits.force_open(rig.name, "ask", executor="eu-large")
    assert [(await worker.call(region)).executor for region in ("eu", "us")] == ["eu-large", "us-large"]
    assert (await worker.call("asia")).reason == "no_executor"


async def test_the_fallback_can_be_chosen_when_all_are_excluded(rig):
    worker = await rig.worker(pool=Pool(executors("a", "b"), all_excluded="fallback"))
    for name in "ab":
        await rig.circuits.force_open(rig.name, "ask", executor=name, duration=100)
    result = await worker.call()
    assert (result.skipped, result.reason, rig.model.calls) == (True, "circuit_open", [])
    assert 0 < result.retry_after <= 100


async def test_an_operator_can_open_the_whole_action(rig):
    worker = await rig.worker(pool=Pool(executors("a", "b")))
    await rig.circuits.force_open(rig.name, "ask")
    assert (await worker.call()).skipped


async def test_members_and_stakes_change_at_run_time(either_rig):
    rig, pools = either_rig, either_rig.pools
    worker = await rig.worker(pool=Pool(executors("a")))
    await worker.call()
    await pools.join(rig.name, "ask", Executor("b", 1e9))
    await until_answered_by(worker, "b", count=3)
    status = await pools.set_stake(rig.name, "ask", "a", 1e18)
    assert (status.executors["b"].reputation, round(status.executors["a"].share, 3)) == (100, 1)
    await until_answered_by(worker, "a", count=3)
    assert list((await pools.leave(rig.name, "ask", "a")).executors) == ["b"]
    await until_answered_by(worker, "b", count=3)


async def test_reputation_follows_outcomes_and_outlives_workers(rig, pools):
    rig.model.answer = dead("a")
    pool = Pool([Executor("a"), Executor("b", tier=1)], policy=NEVER_TRIPS)
    worker = await rig.worker(pool=pool)
    await worker.calls(5)
    await worker.stop()
    await rig.worker(pool=pool)
    a = await until_executor(pools, rig, "a", lambda executor: executor.missed == 5)
    assert a.reputation == pytest.approx(100 * 0.98**5, abs=0.2)
    assert (await pools.set_reputation(rig.name, "ask", "a", 50)).executors["a"].reputation == 50
    with pytest.raises(ValueError, match="no executor named 'z'"):
        await pools.set_reputation(rig.name, "ask", "z", 50)


@pytest.mark.parametrize("epoch", [None, 5], ids=["by signal", "by timer"])
@pytest.mark.slow
async def test_an_epoch_ends_exclusions(rig, pools, epoch):
    rig.model.answer = dead("a")
    worker = await rig.worker(pool=Pool([Executor("a"), Executor("b", tier=1)], epoch=epoch))
    await worker.calls(5)
    await until_executor(pools, rig, "a", lambda executor: executor.missed >= 4)
    rig.model.answer = dead()
    if epoch is None:
        assert (await pools.get(rig.name, "ask")).executors["a"].state == "excluded"
        await pools.new_epoch(rig.name, "ask")
    await until_executor(
        pools, rig, "a", lambda executor: (executor.state, executor.reputation) == ("healthy", 100)
    )
    await until_answered_by(worker, "a")


async def test_the_backstop_deactivates_until_an_operator_restores(rig, pools):
    rig.model.answer, alerts = dead("a"), []
    pool = Pool([Executor("a"), Executor("b", tier=1)], policy=NEVER_TRIPS, backstop=Backstop(grace=0))
    worker = await rig.worker(pool=pool, plugin=rig.plugin(on_alert=alerts.append))

    async def deactivated():
        await worker.calls(3)
        return alerts

    assert (await until(deactivated))[0].name == "inference.pool.deactivated"
    await pools.new_epoch(rig.name, "ask")
    await rig.circuits.force_open(rig.name, "ask", executor="b")
    rig.model.answer = dead()
    newcomer = await rig.worker(pool=pool)
    assert {result.executor for result in await newcomer.calls(3)} == {"b"}
    assert (await pools.restore(rig.name, "ask", "a")).executors["a"].state == "healthy"
    await until_answered_by(newcomer, "a")
