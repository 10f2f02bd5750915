"""Workers of an installed release ("old") and of the working tree ("new"), on one real server."""

import asyncio

import pytest

from tests.release.installing import each_release
from tests.release.workers import blank_on_request, new_worker, old_worker, recover, until_answer
from tests.support.history import of_type
from tests.support.waiting import until
from tripgate import Executor


@pytest.fixture(autouse=True)
def scripted(model):
    model.answer = blank_on_request


@each_release
async def test_what_the_release_started_carries_on_under_the_working_tree(release, rig):
    async def my_reviews():
        return [review for review in await rig.circuits.reviews() if review.component == rig.name]

    async def blank_is_excluded():
        await old.call(activity="pooled")
        return (await rig.circuits.get(rig.name, "pooled", executor="blank")).state == "open"

    old = await old_worker(release, rig, "application")
    waiting = await old.start_call("blank", activity="reviewed")
    await asyncio.gather(old.calls(3, "open", "blank"), old.calls(2, "halfway", "blank"))
    await until(blank_is_excluded)
    await rig.pools.join(rig.name, "pooled", Executor("joined"))
    opened = await rig.until_state("open", "open")
    await rig.until_status(lambda status: status.calls.failed == 2, "halfway")
    (review,) = await until(my_reviews)
    await old.stop()

    new = await new_worker(rig, "application")
    rig.model.calls.clear()
    assert (await new.call("open", "fine")).skipped
    assert (await new.call(activity="pooled")).executor == "joined"
    assert [call.prompt for call in rig.model.calls] == ["joined"]
    assert (await rig.status("open")).probe_at == opened.probe_at
    await recover(rig, new, "open")
    assert (await rig.status("open")).trips == 1

    assert not (await new.call("halfway", "blank")).skipped
    assert (await rig.until_state("open", "halfway")).calls.failed == 3

    pool = await rig.pools.leave(rig.name, "pooled", "joined")
    assert set(pool.executors) == {"blank", "spare"}
    await new.until_call(lambda result: result.executor == "spare", activity="pooled")

    assert await my_reviews() == [review]
    await rig.circuits.resolve(review.id, "By hand.")
    assert (await waiting.result()).value == "By hand."


@pytest.mark.parametrize("deploy", ["upgrade", pytest.param("rollback", marks=pytest.mark.slow)])
@each_release
async def test_workflows_that_wait_for_recovery_carry_on_across_a_deploy(release, rig, deploy):
    """The first request has failed, which the ids of its later activities note. The second was only skipped."""

    def start(is_old):
        options = {"queue": "application", "run_circuits": False}
        return old_worker(release, rig, **options) if is_old else new_worker(rig, **options)

    async def all_have_waited_twice():
        histories = [await each.fetch_history() for each in waiting]
        return all(len(of_type([history], "TIMER_STARTED")) >= 2 for history in histories)

    rig.model.answer = ""
    _, before = await asyncio.gather(new_worker(rig, "serving"), start(is_old=deploy == "upgrade"))
    # With retries, as stopping the worker fails any attempt that is under way.
    waiting = [await before.start_call("failed", activity="patient", attempts=0)]
    await rig.until_state("open", "patient")
    waiting.append(await before.start_call("skipped", activity="patient", attempts=0))
    await until(all_have_waited_twice)
    await before.stop()

    await start(is_old=deploy == "rollback")
    rig.model.answer = "Back."
    assert [(await each.result()).value for each in waiting] == ["Back.", "Back."]


@pytest.mark.parametrize(
    ("either_rig", "serving"),  # Who runs the circuits' workflows.
    [
        ("redis", "old"),
        ("temporal-only", "new"),
        pytest.param("redis", "new", marks=pytest.mark.slow),
        pytest.param("temporal-only", "old", marks=pytest.mark.slow),
    ],
    indirect=["either_rig"],
)
@each_release
async def test_old_and_new_workers_share_their_circuits(release, either_rig, serving):
    rig = either_rig
    old, new, _ = await asyncio.gather(
        old_worker(release, rig, run_circuits=False),
        new_worker(rig, run_circuits=False),
        old_worker(release, rig, "serving") if serving == "old" else new_worker(rig, "serving"),
    )

    async def outage(action, tripping, other):
        """The other worker sees no failure, so only news can make it skip."""
        results = [await other.call(action, "fine"), *await tripping.calls(3, action, "blank")]

        async def until_seen(worker, holds):
            await until_answer(worker, action, lambda result: results.append(result) or holds(result))

        await rig.until_state("open", action)
        await until_seen(other, lambda result: result.skipped)
        await until_seen(tripping, lambda result: result.skipped)
        await rig.circuits.probe(rig.name, action)
        await until_seen(other, lambda result: not result.degraded)
        await rig.until_state("closed", action)
        await until_seen(tripping, lambda result: not result.degraded)
        return sum(not result.degraded for result in results), 3, sum(result.skipped for result in results)

    expected = await asyncio.gather(outage("by-old", old, new), outage("by-new", new, old))
    assert len(rig.model.calls) == sum(good + failed for good, failed, _ in expected)

    await asyncio.gather(old.stop(), new.stop())  # Until then they may hold good news back.
    for action, counts in zip(["by-old", "by-new"], expected, strict=True):
        status = await rig.until_status(
            lambda status, counts=counts: sum(totals(status)) >= sum(counts), action
        )
        assert (totals(status), status.state, status.trips) == (counts, "closed", 1)


@pytest.mark.slow
@pytest.mark.timeout(240)
@each_release
async def test_circuits_work_while_old_and_new_workers_both_run_them(release, rig):
    """An old worker fails the tasks that it cannot run, and Temporal gives them out again."""
    old, new = await asyncio.gather(old_worker(release, rig), new_worker(rig))
    for action, tripping, other in (("by-new", new, old), ("by-old", old, new)):
        await tripping.calls(3, action, "blank")
        await rig.until_state("open", action)
        assert (await other.call(action, "fine")).skipped
        await recover(rig, other, action)
    await old.stop()
    assert (await rig.circuits.force_open(rig.name, "by-old")).trips == 2


@pytest.mark.slow
@each_release
async def test_an_old_worker_shares_and_runs_a_healthy_circuit_that_a_new_one_began(release, rig):
    new = await new_worker(rig, run_circuits=False)
    serving = await new_worker(rig, "serving")
    await new.call("fine", activity="patient")
    await rig.until_status(lambda status: status.calls.total == 1, "patient")
    await serving.stop()
    old = await old_worker(release, rig)
    if release.version == "0.1.0":  # It cannot replay what a later release ran.
        await new_worker(rig, "serving-again")
    assert not (await old.call("fine", activity="patient")).degraded
    await rig.until_status(lambda status: status.calls.good == 2, "patient")
    await rig.circuits.force_open(rig.name, "patient")
    assert (await rig.status("patient")).state == "open"


def totals(status):
    return status.calls.good, status.calls.failed, status.calls.skipped
