"""The ready-made fallbacks."""

import asyncio
import re
from dataclasses import dataclass
from datetime import timedelta

import pytest
from temporalio import activity, workflow
from temporalio.client import WorkflowFailureError
from temporalio.worker import ActivityInboundInterceptor, Interceptor

from tests.support.history import of_type
from tests.support.waiting import until
from tripgate import execute_gated, fallbacks, gate, wait_for_review
from tripgate.circuits.review import REVIEW_WORKFLOW

LABEL = fallbacks.classify(
    {"billing": ["refund", "c++", "退款"], "order": re.compile(r"#\d+"), "long": lambda text: len(text) > 40},
    default="other",
)


@dataclass
class Decision:
    approved: bool


@workflow.defn(sandboxed=False)
class DecideLater:
    @workflow.run
    async def run(self) -> list[bool]:
        result = await execute_gated(
            "decide", "hi", result_type=Decision, start_to_close_timeout=timedelta(seconds=20)
        )
        return [result.value.approved, (await wait_for_review(result.review, Decision)).approved]


async def open_reviews(rig):
    query = f"WorkflowType = '{REVIEW_WORKFLOW}' AND TaskQueue = '{rig.task_queue}'"
    return [execution async for execution in rig.client.list_workflows(query)]


async def unavailable_in(call):
    with pytest.raises(WorkflowFailureError) as failure:
        await call
    return fallbacks.Unavailable.within(failure.value)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("A REFUND, for #12", "billing"),
        ("refunded", "other"),
        ("c++ invoice", "billing"),
        ("我要退款吗", "billing"),
        ("where is #12", "order"),
        ("x" * 41, "long"),
    ],
)
async def test_classify_takes_the_first_rule_that_matches(text, label):
    assert await LABEL(text) == label


async def test_an_async_predicate_is_awaited():
    async def is_urgent(text):
        return text.endswith("!")

    label = fallbacks.classify({"urgent": is_urgent}, default="other")
    assert [await label("now!"), await label("later")] == ["urgent", "other"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lambda: "takes nothing", r"must take its arguments \(prompt\)"),
        (lambda: fallbacks.human_review(show=lambda one, two: one), r"must take its arguments \(prompt\)"),
        (lambda: fallbacks.human_review(show="the prompt"), "show must be a function"),
        (lambda: fallbacks.wait_for_recovery(max_wait="1h"), "max_wait must be seconds"),
        (lambda: fallbacks.classify({"a": 7}, default="b"), "the rule for 'a' needs keywords"),
        (lambda: fallbacks.classify({"a": []}, default="b"), "the rule for 'a' needs keywords"),
    ],
)
def test_a_fallback_that_does_not_fit_is_refused_at_start_up(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gate("recall", "ask", fallback=make())(lambda prompt: prompt)


async def test_a_constant_cannot_be_spoiled_by_a_caller():
    fallback = fallbacks.constant([])
    (await fallback("hi")).append("spoiled")
    assert await fallback("hi") == []


async def test_a_fallback_learns_why_it_was_called(rig):
    rig.model.answer = ""
    worker = await rig.worker(fallback=lambda prompt: f"{fallbacks.why().reason} {fallbacks.why().skipped}")
    values = [result.value for result in await worker.calls(4)]
    assert values[2:] == ["inference_text_output_empty False", "circuit_open True"]
    with pytest.raises(RuntimeError, match="inside a fallback"):
        fallbacks.why()


async def test_raw_input_and_a_no_op_result(rig):
    await rig.trip(raw := await rig.worker(fallback=fallbacks.raw_input()))
    assert (await raw.call("the query")).value == "the query"

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.no_op("Use the archive."))
    async def ask(prompt: str) -> str | fallbacks.NoOpResult:
        return prompt

    result = (await (await rig.worker([ask])).call()).value
    assert (result["status"], result["reason"]) == ("noop", "circuit_open")
    assert re.fullmatch(
        r"The circuit \w+/ask is open. Try again in 1\d+ s. Use the archive.", result["message"]
    )


async def test_fail_fast_is_typed_final_and_says_when_to_retry(rig):
    worker = await rig.worker(fallback=fallbacks.fail_fast())
    await rig.circuits.force_open(rig.name, "ask", duration=100)
    error = await unavailable_in(worker.call(attempts=0))
    assert (error.why.reason, error.non_retryable) == ("circuit_open", True)
    assert 50 < error.retry_after <= 100


@pytest.mark.parametrize("local", [False, True])
async def test_waiting_for_recovery_sleeps_on_a_timer_and_then_calls(rig, local):
    worker = await rig.worker(fallback=fallbacks.wait_for_recovery(), worker={"max_cached_workflows": 0})
    opened = await rig.circuits.force_open(rig.name, "ask", duration=4)
    call = await worker.start_call(local=local)
    result = await call.result()
    assert (result.value, result.degraded) == ("A usable answer.", False)
    assert [model_call.at >= opened.probe_at for model_call in rig.model.calls] == [True]
    assert of_type([await call.fetch_history()], "TIMER_FIRED")


async def test_waiting_gives_up_on_a_bad_request_without_opening_the_circuit(rig):
    rig.model.answer = ""
    worker = await rig.worker(fallback=fallbacks.wait_for_recovery())
    assert (await unavailable_in(worker.call())).why.reason == "inference_text_output_empty"
    assert (await rig.until_status(lambda status: status.calls.failed == 3)).state == "closed"


@pytest.mark.parametrize("make", [fallbacks.wait_for_recovery, fallbacks.human_review])
async def test_a_wait_ends_after_max_wait(rig, make):
    worker = await rig.worker(fallback=make(max_wait=1))
    await rig.circuits.force_open(rig.name, "ask")
    assert (await unavailable_in(worker.call())).why.reason == "circuit_open"


async def test_the_caller_waits_for_a_review_and_gets_an_answer_of_the_right_type(rig):
    rig.model.answer = ""
    call = await (await rig.worker(fallback=fallbacks.human_review())).start_call("secret-prompt")
    (review,) = await until(lambda: open_reviews(rig))
    handle = rig.client.get_workflow_handle(review.id)
    for answer in (7, "By hand."):
        await handle.signal("resolve", answer)
    result = await call.result()
    assert (result.value, result.degraded, result.review) == ("By hand.", True, review.id)
    assert not any(b"secret-" in event.SerializeToString() for event in (await handle.fetch_history()).events)


async def test_an_activity_opens_one_review_however_often_it_retries(rig):
    class LoseFirstResult(Interceptor):
        def intercept_activity(self, next):
            return Losing(next)

    class Losing(ActivityInboundInterceptor):
        async def execute_activity(self, input):
            result = await self.next.execute_activity(input)
            if activity.info().attempt == 1:
                raise ConnectionError
            return result

    async def shout(prompt):
        return prompt.upper()

    @activity.defn
    @gate(rig.name, "ask", fallback=fallbacks.human_review(show=shout, meanwhile=Decision(False)))
    async def decide(prompt: str) -> Decision:
        attempts.append(activity.info().attempt)

    attempts = []
    worker = await rig.worker(
        [decide], worker={"workflows": [DecideLater], "interceptors": [LoseFirstResult()]}
    )
    call = await rig.client.start_workflow(DecideLater.run, id=rig.name, task_queue=worker.queue)

    async def activity_done():
        return of_type([await call.fetch_history()], "ACTIVITY_TASK_COMPLETED")

    await until(activity_done)
    (review,) = await until(lambda: open_reviews(rig))
    assert (attempts, (await review.memo())["review"]["detail"]) == ([1, 2], "HI")
    for answer in ({"typo": True}, {"approved": True}):
        await rig.client.get_workflow_handle(review.id).signal("resolve", answer)
    assert await call.result() == [False, True]
    assert len(await open_reviews(rig)) == 1


def test_a_wait_for_a_review_that_is_collected_touches_no_workflow(monkeypatch):
    handlers = {}
    monkeypatch.setattr(workflow, "set_signal_handler", handlers.__setitem__)
    monkeypatch.setattr(workflow, "wait_condition", lambda *_, **__: asyncio.sleep(0))
    evicted, replayed = wait_for_review("review"), wait_for_review("review")
    evicted.send(None)
    replayed.send(None)
    evicted.close()
    assert handlers["review"]
    with pytest.raises(TimeoutError):
        replayed.throw(TimeoutError())
    assert handlers == {"review": None}
