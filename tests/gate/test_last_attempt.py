"""The attempt that Temporal will not repeat ends in an answer, and cuts no call that would have given one."""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from temporalio import activity

from tests.gate.test_outcomes import BAD_REQUEST, error_of
from tests.support.app import say_fallback
from tests.support.rig import SANDBOX
from tripgate import Executor, Policy, Pool, fallbacks, gate
from tripgate.circuits.faults.exceptions import stopped_waiting
from tripgate.testing import Reply


def test_only_a_wait_for_the_answer_can_be_hasty():
    request = httpx.Request("POST", "http://127.0.0.1/")
    gateway = httpx.HTTPStatusError("", request=request, response=httpx.Response(504, request=request))
    errors = [httpx.ReadTimeout(""), TimeoutError(), httpx.ConnectTimeout(""), gateway]
    assert [stopped_waiting(error) for error in errors] == [True, True, False, False]


@pytest.mark.parametrize("local", [False, True])
async def test_an_error_that_temporal_will_not_retry_gets_the_fallback(rig, local):
    rig.model.answer = {
        "down": Reply(503, {}),
        "soon": Reply(429, {}, {"Retry-After": "20"}),
        "late": Reply(429, {}, {"Retry-After": "900"}),
        "blank": "",
    }.get
    worker = await rig.worker(policy=Policy(threshold=9), on_noop="retry")
    results = await asyncio.gather(
        worker.call("down", attempts=2, local=local),
        worker.call("down", attempts=0, never_retry=["HTTPStatusError"], local=local),
        worker.call("soon", attempts=0, overall=15, local=local),
        worker.call("late", attempts=0, local=local),
        worker.call("blank", local=local),
    )
    assert [(it.degraded, it.retry_after) for it in results] == [
        (True, it) for it in (None, None, 20, 900, None)
    ]
    assert len(rig.model.calls) == 6


@pytest.mark.parametrize("pool", [None, Pool([Executor("one")])], ids=["circuit", "pool"])
async def test_a_slow_fallback_has_time_and_a_slow_model_keeps_its_own(rig, pool):
    async def second_model(prompt):
        for _ in range(4):
            activity.heartbeat()
            await asyncio.sleep(0.3)
        return "second"

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=second_model, pool=pool, policy=Policy(threshold=9))
    async def ask(seconds: float) -> str:
        await asyncio.sleep(seconds)
        return "first"

    worker = await rig.worker([ask])
    results = await asyncio.gather(
        worker.call(2.6, timeout=4),
        worker.call(99, timeout=4),
        worker.call(99, timeout=4, local=True),
        worker.call(99, overall=4, attempts=0),
        worker.call(99, overall=4, attempts=0, local=True),
        worker.call(99, heartbeat=1),
    )
    assert [result.value for result in results] == ["first", *["second"] * 5]


async def test_a_sync_activity_that_falls_silent_gets_the_other_model(rig):
    release = threading.Event()

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.other_model("small", then=fallbacks.constant("none")))
    def ask(model: str) -> str:
        activity.heartbeat()
        return model if model == "small" else str(release.wait(30))

    with ThreadPoolExecutor(4) as threads:
        worker = await rig.worker([ask], worker={"activity_executor": threads, "workflow_runner": SANDBOX})
        try:
            assert (await worker.call("large", heartbeat=2)).value == "small"
        finally:
            release.set()


async def test_hasty_callers_open_nothing(rig):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.constant("none"), policy=Policy(threshold=1))
    async def ask(patience: float) -> str:
        return await asyncio.wait_for(asyncio.sleep(1.5, "answer"), patience)

    worker = await rig.worker([ask])
    await worker.call(9)
    impatient = await asyncio.gather(
        worker.call(0.1, attempts=0), worker.call(9, timeout=1), worker.call(9, heartbeat=1)
    )
    assert [result.reason for result in impatient] == ["provider_timeout", *["activity_timed_out"] * 2]
    assert (await worker.call(9)).value == "answer"


async def test_sync_fallbacks_do_not_queue_for_threads(rig):
    together = threading.Barrier(33)  # More than asyncio's own pool ever has.
    rig.model.answer = ""
    worker = await rig.worker(fallback=lambda prompt: str(together.wait(20)))
    results = await asyncio.gather(*(worker.call(timeout=60) for _ in range(33)))
    assert len({result.value for result in results}) == 33


async def test_a_request_that_can_never_succeed_stops_at_max_attempts(rig):
    rig.model.answer = {
        "long": BAD_REQUEST,
        "huge": os.urandom(1_100_000).hex(),
        "large": os.urandom(250_000).hex(),
    }.get
    worker = await rig.worker(max_attempts=2)
    errors = await asyncio.gather(
        error_of(worker.call("long", attempts=0)), error_of(worker.call("huge", attempts=0))
    )
    assert [(error.type, error.non_retryable) for error in errors] == [
        ("TripgateRequestTooLong", True),
        ("TripgateAnswerTooLarge", True),
    ]
    assert len(rig.model.calls) == 4
    assert not (await (await rig.worker(max_attempts=1)).call("large")).degraded


async def test_a_call_without_a_name_goes_to_the_catch_all_circuit(rig, caplog):
    @activity.defn(name="ask")
    @gate(rig.name, lambda request: request["tenant"], fallback=lambda request: say_fallback("it"))
    async def ask(request: dict) -> str:
        return ""

    worker = await rig.worker([ask])
    for request in ({}, {"tenant": None}, {"tenant": ""}):
        assert (await worker.call(request)).degraded
    await rig.until_state("open", "unnamed")
    assert "raised KeyError. Such calls share the action 'unnamed'" in caplog.text


async def test_an_attempt_that_will_be_repeated_is_not_cut_and_its_hang_counts(rig):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.constant("none"), policy=Policy(threshold=9))
    async def ask(prompt: str) -> str:
        await asyncio.sleep(99 if activity.info().attempt == 1 else 0)
        return "second attempt"

    worker = await rig.worker([ask])
    results = await asyncio.gather(*(worker.call(timeout=seconds, attempts=2) for seconds in (2, 1)))
    assert [result.value for result in results] == ["second attempt"] * 2
    await rig.until_status(lambda status: status.calls.failed == 2)
