"""A call reaches a healthy executor while others hang, and only those that it reached are blamed."""

import asyncio
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from temporalio import activity
from temporalio.worker import SharedStateManager

from tests.pools.hanging import gated, in_a_process, in_order
from tests.pools.test_routing import until_executor
from tests.support.rig import SANDBOX
from tripgate import Executor, Pool, current_executor, gate


@pytest.fixture
def folder(rig, tmp_path):
    (folder := tmp_path / rig.name).mkdir()
    yield folder
    (folder / "over").touch()


def one_slot(executor):
    return {"workflow_runner": SANDBOX, "activity_executor": executor, "max_concurrent_activities": 1}


@pytest.mark.parametrize(
    ("kind", "limits", "try_timeout", "blamed"),
    [
        ("async", {}, 1, ["hung", "hung too"]),
        ("sync", {"overall": 20, "attempts": 0}, 1, ["hung", "hung too"]),
        ("async", {"timeout": 2, "attempts": 2}, None, ["hung"]),
        ("sync", {"timeout": 1.5, "attempts": 0}, None, ["hung"]),
        ("async", {"timeout": 60, "heartbeat": 1}, None, ["hung", "hung too"]),
        ("sync", {"timeout": 60, "heartbeat": 1, "attempts": 0}, None, ["hung", "hung too"]),
    ],
    ids=["one attempt", "overall timeout", "shared retry", "retries", "heartbeats", "heartbeats and retries"],
)
async def test_a_call_gets_past_two_hung_executors(rig, pools, folder, kind, limits, try_timeout, blamed):
    asked, names = [], ["hung", "hung too", "well"]
    ask = gated(kind, rig.name, in_order(*names, try_timeout=try_timeout), asked)
    worker = await rig.worker([ask], worker=one_slot(ThreadPoolExecutor(1)) if kind == "sync" else None)
    assert ((await worker.call(str(folder), **limits)).executor, asked) == ("well", names)
    for name in blamed:
        await until_executor(pools, rig, name, lambda executor: executor.missed == 1)
    assert (await until_executor(pools, rig, "well", lambda executor: executor.good)).missed == 0


async def test_a_retry_avoids_what_another_worker_chose(rig):
    first, second = {}, {}

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=lambda _: "fallback", pool=Pool(map(Executor, "abc")))
    async def ask(number: int) -> str:
        if activity.info().attempt == 1:
            first[number] = current_executor().name
            raise KeyError  # Nobody's miss, so the worker remembers as little as another would know.
        return second.setdefault(number, current_executor().name)

    worker = await rig.worker([ask])
    await asyncio.gather(*(worker.call(number, attempts=2) for number in range(20)))
    assert len(set(first.values())) > 1
    assert all(first[number] != second[number] for number in range(20))


async def test_a_slow_executor_keeps_its_only_attempt_to_itself(rig, folder):
    asked = []
    worker = await rig.worker([gated("async", rig.name, in_order("hung", "well"), asked)])
    assert ((await worker.call(str(folder), timeout=3)).reason, asked) == ("activity_timed_out", ["hung"])


@pytest.mark.filterwarnings("ignore:Worker max_concurrent_activities")
async def test_waiting_for_a_thread_is_not_an_executors_time_and_nobodys_miss(rig, pools, folder):
    threads, release, asked = ThreadPoolExecutor(1), threading.Event(), []
    threads.submit(release.wait, 60)
    ask = gated("sync", rig.name, in_order("well", "backup", try_timeout=0.5), asked)
    worker = await rig.worker([ask], worker={**one_slot(threads), "max_concurrent_activities": 2})
    patient = await worker.start_call(str(folder))
    assert (await worker.call(str(folder), timeout=2)).reason == "activity_timed_out"
    release.set()
    assert ((await patient.result()).executor, asked) == ("well", ["well"])
    assert (await until_executor(pools, rig, "well", lambda executor: executor.good)).missed == 0


async def test_shadow_mode_starts_no_second_executor(rig, folder):
    asked = []
    worker = await rig.worker([gated("async", rig.name, in_order("hung", "well"), asked, shadow=True)])
    with pytest.raises(Exception, match="Workflow execution failed"):
        await worker.call(str(folder), timeout=1)
    assert asked == ["hung"]


@pytest.mark.slow
async def test_a_call_gets_past_a_hung_process(rig, folder):
    spawn = multiprocessing.get_context("spawn")
    manager = SharedStateManager.create_from_multiprocessing(rig.stack.enter_context(spawn.Manager()))
    options = one_slot(rig.stack.enter_context(ProcessPoolExecutor(1, spawn)))
    worker = await rig.worker([in_a_process], worker={**options, "shared_state_manager": manager})
    for _ in range(2):
        assert (await worker.call(str(folder), timeout=60)).executor == "well"
