"""What counts as good, failed or neutral, and what the caller gets."""

import asyncio
import threading
import time
from email.utils import formatdate

import httpx
import pytest
from temporalio import activity
from temporalio.client import WorkflowFailureError
from temporalio.exceptions import ApplicationError

from tests.support.app import ask_model, say_fallback
from tests.support.history import of_type
from tests.support.waiting import until
from tripgate import NoOp, Policy, gate
from tripgate.testing import Reply

BAD_REQUEST = Reply(400, {"error": {"code": "context_length_exceeded", "message": "The prompt is too long."}})
FILTERED = Reply(400, {"error": {"code": "content_filter", "message": "Filtered."}})
NO_CREDIT = Reply(
    400, {"error": {"type": "invalid_request_error", "message": "Your credit balance is too low."}}
)


async def error_of(call):
    with pytest.raises(WorkflowFailureError) as failure:
        await call
    return failure.value.cause.cause


async def test_one_worker_wastes_exactly_the_threshold(either_rig):
    either_rig.model.answer = ""
    worker = await either_rig.worker(policy=Policy(threshold=4))
    assert [result.skipped for result in await worker.calls(7)] == [False] * 4 + [True] * 3
    assert len(either_rig.model.calls) == 4


async def test_a_usable_output_is_unchanged_and_ends_a_streak(rig):
    rig.model.answer = lambda prompt: prompt.strip("-")
    worker = await rig.worker()
    padded = " <think>Hm.</think> Yes.\n"
    results = [await worker.call(prompt) for prompt in ("-", "-", padded, "-", "-", padded)]
    assert [result.value for result in results if not result.degraded] == [padded, padded]
    assert (await rig.until_status(lambda status: status.calls.good == 2)).trips == 0


@pytest.mark.parametrize(
    "reply", [Reply(503, {}), Reply(429, {}, {"Retry-After": "900"}), Reply(401, {}), NO_CREDIT], ids=str
)
async def test_a_providers_failure_counts_and_on_the_last_attempt_gets_the_fallback(rig, reply):
    rig.model.answer = reply
    worker = await rig.worker()
    for _ in range(3):
        assert (await worker.call()).reason.startswith("provider_")
    assert (await worker.call()).skipped


async def test_neutral_outcomes_neither_count_nor_end_a_streak(rig):
    rig.model.answer = {"empty": "", "long": BAD_REQUEST, "rude": FILTERED}.get
    worker = await rig.worker()
    await worker.calls(2, "empty")
    for _ in range(3):
        assert (await error_of(worker.call("long"))).type == "HTTPStatusError"
        refused = await worker.call("rude")
        assert (refused.value, refused.reason, refused.skipped) == ("fallback for rude", "refused", False)
    assert [result.skipped for result in await worker.calls(2, "empty")] == [False, True]


async def test_a_neutral_probe_is_handed_back(rig):
    worker = await rig.worker()
    await rig.trip(worker)
    await rig.circuits.probe(rig.name, "ask")
    rig.model.answer = FILTERED

    await worker.until_call(lambda result: result.reason == "refused")
    rig.model.answer = "Back."
    assert (await worker.call()).state == "half-open"
    await rig.until_state("closed")


async def test_results_from_before_a_transition_change_nothing(rig, release):
    later = threading.Event()
    rig.model.answer = lambda prompt: (
        {"good": release, "bad": later}[prompt].wait(60) and prompt.replace("bad", "")
    )
    worker = await rig.worker()
    good, *bad = [await worker.start_call(prompt, timeout=60) for prompt in ("good", "bad", "bad", "bad")]
    await until(lambda: len(rig.model.calls) == 4)
    await rig.trip(worker)
    await rig.circuits.probe(rig.name, "ask")
    release.set()
    assert (await good.result()).value == "good"
    assert (await rig.until_status(lambda status: status.calls.good == 1)).state == "half-open"

    await rig.circuits.reset(rig.name, "ask")
    later.set()
    await asyncio.gather(*(call.result() for call in bad))
    status = await rig.until_status(lambda status: status.calls.failed == 6)
    assert (status.state, status.trips, status.failure_counts) == ("closed", 1, {})


@pytest.mark.parametrize(
    ("answer", "options", "attempts"),
    [(Reply(503, {}), {}, 3), ("", {"on_noop": "retry"}, 3), (Reply(503, {}), {"max_attempts": 5}, 5)],
)
async def test_the_attempts_of_one_activity_count_once_and_end_in_the_fallback(
    rig, answer, options, attempts
):
    rig.model.answer = answer
    worker = await rig.worker(**options)
    result = await worker.call(attempts=0)
    assert (result.value, result.skipped, len(rig.model.calls)) == ("fallback for hi", False, attempts)
    status = await rig.until_status(lambda status: status.calls.failed == attempts)
    assert (status.state, sum(status.failure_counts.values())) == ("closed", 1)


@pytest.mark.parametrize("heartbeat", [None, 1], ids=["start to close", "heartbeat"])
async def test_a_hung_call_counts_as_failed(rig, release, heartbeat):
    rig.model.answer = lambda prompt: release.wait(60) and "late"
    worker = await rig.worker(policy=Policy(threshold=2))
    options = {"heartbeat": heartbeat, "timeout": 60} if heartbeat else {"timeout": 2}
    assert all(it.degraded for it in await asyncio.gather(*(worker.call(**options) for _ in range(2))))
    assert (await rig.until_state("open")).failure_counts == {"activity_timed_out": 2}


async def test_a_request_that_always_hangs_gets_its_fallback(rig, release):
    rig.model.answer = lambda prompt: release.wait(60) and "late"
    worker = await rig.worker(max_attempts=2)
    assert (await worker.call(timeout=2, attempts=0)).degraded
    assert len(rig.model.calls) == 2


async def test_cancellation_and_shutdown_are_neutral(rig):
    started, ended = [], []

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=say_fallback, policy=Policy(threshold=1), max_attempts=9)
    async def ask(prompt: str) -> str:
        started.append(prompt)
        try:
            while True:
                activity.heartbeat()
                await asyncio.sleep(0.05)
        finally:
            ended.append(prompt)

    await rig.worker()
    await rig.circuits.reset(rig.name, "ask")  # Starts the workflow, so that neutral outcomes are reported.
    worker = await rig.worker([ask])
    cancelled = await worker.start_call("cancelled", heartbeat=2)
    await worker.start_call("shut down", heartbeat=2)
    await until(lambda: len(started) == 2)
    await cancelled.cancel()
    await until(lambda: ended)
    await worker.stop()
    status = await rig.until_status(lambda status: status.calls.neutral == 2)
    assert (status.state, status.calls.failed) == ("closed", 0)


async def test_slow_answers_count_if_the_policy_says_so(rig, release):
    rig.model.answer = lambda prompt: release.wait(0.2) or "slow"
    worker = await rig.worker(policy=Policy(threshold=2, slow_call=0.1))
    assert [result.value for result in await worker.calls(3)] == ["slow", "slow", "fallback for hi"]
    assert (await rig.until_state("open")).failure_counts == {"inference_slow_call": 2}


@pytest.mark.parametrize(
    "reply",
    [Reply(429, {}, {"Retry-After": "2"}), Reply(429, {"error": {"message": "Please try again in 2s."}})],
    ids=["header", "prose"],
)
async def test_retry_after_reaches_the_next_attempt(rig, reply):
    replies = iter([reply, "Fine."])
    rig.model.answer = lambda prompt: next(replies)
    call = await (await rig.worker()).start_call(attempts=2)
    assert (await call.result()).value == "Fine."
    retried = of_type([await call.fetch_history()], "ACTIVITY_TASK_STARTED")[0]
    failure = retried.activity_task_started_event_attributes.last_failure.application_failure_info
    assert (failure.type, failure.next_retry_delay.seconds) == ("HTTPStatusError", 2)
    assert rig.model.calls[1].at - rig.model.calls[0].at >= 2


async def test_an_activity_reports_its_own_no_ops_and_sorts_its_own_errors(rig):
    def sort_error(error):
        return "failed" if isinstance(error, LookupError) else None

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=say_fallback, expect="json", sort_error=sort_error)
    async def ask(prompt: str) -> str:
        if prompt == "{broken":
            return prompt
        raise {"no-op": NoOp("inference_rewrite_empty"), "lookup": KeyError(), "bug": ZeroDivisionError()}[
            prompt
        ]

    worker = await rig.worker([ask])
    assert (await worker.call("no-op")).reason == "inference_rewrite_empty"
    assert (await error_of(worker.call("bug"))).type == "ZeroDivisionError"
    assert (await worker.call("lookup")).reason == "KeyError"
    assert (await worker.call("{broken")).reason == "inference_json_parse_empty"
    counts = (await rig.until_state("open")).failure_counts
    assert counts == {"inference_rewrite_empty": 1, "KeyError": 1, "inference_json_parse_empty": 1}


async def test_a_fallback_that_raises_is_reported_as_itself_and_counts_nothing(rig):
    def broken(prompt):
        raise TimeoutError("the cache is down")

    rig.model.answer = FILTERED
    worker = await rig.worker(fallback=broken, policy=Policy(threshold=1))
    await rig.circuits.reset(rig.name, "ask")
    error = await error_of(worker.call())
    assert (error.type, error.message, error.cause) == ("TimeoutError", "the cache is down", None)
    assert (await rig.until_status(lambda status: status.calls.neutral == 1)).calls.failed == 0


async def test_shadow_mode_counts_but_changes_no_result(rig):
    rig.model.answer = ""
    worker = await rig.worker(plugin=rig.plugin(shadow=True))
    assert {(result.value, result.degraded) for result in await worker.calls(3)} == {("", False)}
    await rig.until_state("open")
    assert [result.value for result in await worker.calls(2)] == ["", ""]
    status = await rig.until_status(lambda status: status.calls.would_skip == 2)
    assert (status.shadow, status.calls.skipped, len(rig.model.calls)) == (True, 0, 5)


async def test_a_wrapped_error_keeps_its_type_details_and_finality(rig):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=say_fallback)
    async def ask(prompt: str) -> str:
        try:
            return await ask_model(rig.model.base_url, prompt)
        except Exception as error:
            raise ApplicationError("mine", 7, type="Mine", non_retryable=True) from error

    rig.model.answer = Reply(429, {}, {"Retry-After": "2"})
    error = await error_of((await rig.worker([ask])).call(attempts=0))
    assert (error.type, error.details, len(rig.model.calls)) == ("Mine", (7,), 1)


async def test_a_retry_after_date_without_a_date_header_goes_by_the_workers_clock(rig):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=say_fallback)
    async def ask(prompt: str) -> str:
        headers = {"Retry-After": formatdate(time.time() + 600, usegmt=True)}
        request = httpx.Request("POST", rig.model.base_url)
        httpx.Response(429, headers=headers, request=request).raise_for_status()

    result = await (await rig.worker([ask])).call(attempts=0)
    assert result.retry_after == pytest.approx(600, abs=30)
