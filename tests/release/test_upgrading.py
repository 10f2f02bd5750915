"""Workers of the installed release ("old") and of the working tree ("new"), on one real server."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack, suppress

import pytest
from temporalio.worker import Worker

from tests.release.application import activities
from tests.release.installing import PACKAGES, ROOT, release_environment
from tests.support.app import Caller
from tests.support.rig import Member
from tests.support.waiting import until
from tripgate import Executor


@pytest.fixture(autouse=True)
def blank_on_request(model):
    model.answer = lambda prompt: "" if prompt == "blank" else f"Answer to {prompt}."


async def new_member(rig, queue):
    return Member(rig.client, f"{rig.name}-{queue}", await rig.stack.enter_async_context(AsyncExitStack()))


async def old_worker(rig, queue="old", **plugin):
    member = await new_member(rig, queue)
    settings = {
        "address": rig.address,
        "queue": member.queue,
        "base_url": rig.model.base_url,
        "component": rig.name,
        "plugin": rig.plugin_options(**plugin),
        "packages": str(PACKAGES),
    }
    command = [sys.executable, "-m", "tests.release.application", json.dumps(settings)]
    process = await asyncio.create_subprocess_exec(
        *command, cwd=ROOT, env=release_environment(), stdout=asyncio.subprocess.PIPE
    )

    @member.stack.push_async_callback
    async def end():
        try:
            process.terminate()
            assert await asyncio.wait_for(process.wait(), 30) == 0
        finally:
            with suppress(ProcessLookupError):
                process.kill()

    assert await process.stdout.readline() == b"ready\n"
    return member


async def new_worker(rig, queue="new", **plugin):
    member = await new_member(rig, queue)
    options = {"workflows": [Caller], "activities": activities(rig.model.base_url, rig.name)}
    await member.stack.enter_async_context(
        Worker(
            rig.client, task_queue=member.queue, plugins=[rig.plugin(**plugin)], build_id="tests", **options
        )
    )
    return member


async def until_answer(worker, action, holds):
    async def call():
        return holds(await worker.call(action, "fine"))

    await until(call)


async def recover(rig, worker, action):
    await rig.circuits.probe(rig.name, action)
    await until_answer(worker, action, lambda result: not result.degraded)
    await rig.until_state("closed", action)


async def test_what_the_release_started_carries_on_under_the_working_tree(rig):
    async def my_reviews():
        return [review for review in await rig.circuits.reviews() if review.component == rig.name]

    async def blank_is_excluded():
        await old.call(activity="pooled")
        return (await rig.circuits.get(rig.name, "pooled", executor="blank")).state == "open"

    old = await old_worker(rig, "application")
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
async def test_old_and_new_workers_share_their_circuits(either_rig, serving):
    rig = either_rig
    old, new, _ = await asyncio.gather(
        old_worker(rig, run_circuits=False),
        new_worker(rig, run_circuits=False),
        (old_worker if serving == "old" else new_worker)(rig, "serving"),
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


def totals(status):
    return status.calls.good, status.calls.failed, status.calls.skipped
