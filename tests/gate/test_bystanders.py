"""The user's fallback and the worker's other activities run as they would with no gate."""

import asyncio
import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from temporalio import activity
from temporalio.exceptions import CancelledError, TimeoutType
from temporalio.worker import SharedStateManager

from tests.gate import in_processes
from tests.gate.test_outcomes import error_of
from tests.support.rig import SANDBOX
from tests.support.waiting import until
from tripgate import Policy, fallbacks, gate
from tripgate.activities.gate import spares

NEVER_TRIPS = Policy(threshold=99)


def sized(executor, slots):
    return {"workflow_runner": SANDBOX, "activity_executor": executor, "max_concurrent_activities": slots}


def blank(rig, kind, fallback):
    async def ask_async(prompt: str) -> str:
        activity.heartbeat()
        return ""

    def ask_sync(prompt: str) -> str:
        activity.heartbeat()
        return ""

    function = ask_sync if kind == "sync" else ask_async
    return [activity.defn(name="ask")(gate(rig.name, "ask", fallback=fallback, policy=Policy(1))(function))]


async def streaming_async(prompt):
    for _ in range(10):
        activity.heartbeat()
        await asyncio.sleep(0.25)
    return "streamed"


def streaming_sync(prompt):
    for _ in range(10):
        activity.heartbeat()
        time.sleep(0.25)
    return "streamed"


@pytest.mark.parametrize("kind", ["async", "sync"])
@pytest.mark.parametrize("fallback", [streaming_async, streaming_sync])
async def test_a_fallback_may_heartbeat_after_a_no_op_and_on_an_open_circuit(rig, kind, fallback):
    worker = await rig.worker(blank(rig, kind, fallback), worker=sized(ThreadPoolExecutor(2), 2))
    results = await worker.calls(2, heartbeat=2)
    assert [(result.value, result.skipped) for result in results] == [("streamed", False), ("streamed", True)]


@pytest.mark.parametrize("kind", ["async", "sync"])
async def test_a_hung_fallback_meets_the_heartbeat_timeout_and_gives_its_slot_up(rig, kind):
    async def fallback(prompt):
        await asyncio.sleep(999 if prompt == "hang" else 0)
        return "quick"

    worker = await rig.worker(blank(rig, kind, fallback), worker=sized(ThreadPoolExecutor(1), 1))
    assert (await error_of(worker.call("hang", heartbeat=1, timeout=999))).type == TimeoutType.HEARTBEAT
    assert (await worker.call()).value == "quick"


def hanging(rig, release, events):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.constant("none"), policy=NEVER_TRIPS)
    def ask(prompt: str) -> str:
        try:
            release.wait(60)
            events.append("replied")
        except CancelledError:
            events.append("cancelled")
        return "late"

    return ask


async def test_while_cut_calls_hold_every_thread_others_run_on_spares_that_are_set_up_alike(rig, release):
    local, events = threading.local(), []

    @activity.defn
    def mail(_: str) -> str:
        return f"{local.client} on {threading.current_thread().name.split('_')[0]}"

    threads = ThreadPoolExecutor(2, "own", setattr, (local, "client", "ready"))
    worker = await rig.worker([hanging(rig, release, events), mail], worker=sized(threads, 2))
    assert all(
        result.degraded for result in await asyncio.gather(*(worker.call(timeout=3) for _ in range(2)))
    )
    mails = await asyncio.gather(*(worker.call(activity="mail") for _ in range(4)))
    assert {result.value for result in mails} == {"ready on tripgate-spare"}

    release.set()
    await until(lambda: not spares.has_spares(threads))
    assert (await worker.call(activity="mail")).value == "ready on own"
    assert events == ["cancelled", "cancelled"]  # As after Temporal's own timeout, they send no late reply.


async def test_a_call_whose_thread_cannot_be_replaced_is_not_cut(rig, release, monkeypatch):
    monkeypatch.setattr(spares, "_MOST_THREADS", 2)
    worker = await rig.worker([hanging(rig, release, [])], worker=sized(ThreadPoolExecutor(1), 1))
    assert all(result.degraded for result in await worker.calls(2, timeout=2))
    assert (await error_of(worker.call(timeout=2))).type == TimeoutType.START_TO_CLOSE
    release.set()


@pytest.mark.slow
async def test_a_process_pool_serves_others_after_a_slow_call_and_beside_a_cut_one(rig, tmp_path):
    (folder := tmp_path / rig.name).mkdir()
    spawn = multiprocessing.get_context("spawn")
    manager = SharedStateManager.create_from_multiprocessing(rig.stack.enter_context(spawn.Manager()))
    options = sized(rig.stack.enter_context(ProcessPoolExecutor(1, spawn)), 1)
    activities = [in_processes.ask, in_processes.mail]
    worker = await rig.worker(activities, worker={**options, "shared_state_manager": manager})
    try:
        assert (await worker.call(activity="mail")).value == "hi"
        assert (await worker.call(str(folder), 4, timeout=7)).value == "large"
        assert (await worker.call(str(folder), 60, timeout=3)).value == "none"
        assert [result.value for result in await worker.calls(2, activity="mail")] == ["hi", "hi"]
    finally:
        Path(folder, "over").touch()
