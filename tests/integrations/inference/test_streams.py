import threading
import time

import pytest
from temporalio.client import WorkflowFailureError

from tests.integrations.inference.wire import chunk, completion, streamed
from tests.support.waiting import until
from tripgate import Policy
from tripgate.testing import Reply


async def test_a_stream_is_joined_before_it_is_judged(start, model):
    worker = await start(stream=True, policy=Policy(threshold=1000))
    usage_alone = {"choices": [], "usage": {"completion_tokens": 3}}
    thinking = [chunk(content=piece) for piece in ("<thi", "nk>hm</th", "ink>")]
    for answer, outcome in [
        ("Longer than one chunk: 日本語 🙂", "Longer than one chunk: 日本語 🙂"),
        (streamed(*thinking, chunk("stop", content="Paris"), usage_alone, b"[DONE]"), "Paris"),
        (streamed(*thinking, chunk("stop")), "inference_reasoning_only"),
        (streamed(chunk(reasoning_content="hm"), chunk("length")), "inference_reasoning_only"),
        (streamed(chunk(refusal="I can"), chunk("stop", refusal="'t")), "refused"),
        (completion(content="This server cannot stream"), "This server cannot stream"),
    ]:
        model.answer = answer
        result = await worker.call(timeout=60)
        assert (result.reason or result.value) == outcome
    assert all(call.request["stream"] for call in model.calls)


@pytest.mark.parametrize(
    "ending", [[], [{"error": {"message": "Overloaded"}}], [b"{not json"]], ids=["cut", "error", "garbage"]
)
async def test_half_a_stream_is_a_failure_and_never_an_answer(start, rig, ending):
    rig.model.answer = streamed(chunk(content="The first half"), *ending)
    worker = await start(stream=True, policy=Policy(threshold=1))
    assert (await worker.call(timeout=60)).value == "the fallback"
    await rig.until_state("open")


async def test_a_stream_is_asked_for_its_usage_unless_its_server_refuses_that(start, rig):
    worker, rig.model.answer = await start(stream=True), ""
    await worker.call(timeout=60)
    await rig.until_status(lambda status: status.cost.wasted.tokens)

    def strict(_):
        refusal = Reply(422, {"error": {"message": "Extra inputs are not permitted"}})
        return refusal if "stream_options" in rig.model.calls[-1].request else "Fine."

    rig.model.answer = strict
    assert [(await worker.call(timeout=60)).value for _ in range(2)] == ["Fine."] * 2
    assert ["stream_options" in call.request for call in rig.model.calls] == [True, True, False, False]


async def test_the_user_can_allow_an_unfinished_stream_and_reject_a_cut_one(start, model):
    worker = await start(stream=True, allow_unfinished=True, allow_cut_off=False)
    model.answer = streamed(chunk(content="All of it"))
    assert (await worker.call(timeout=60)).value == "All of it"
    model.answer = streamed(chunk("length", content="Half of"))
    assert (await worker.call(timeout=60)).reason == "inference_output_cut_off"


async def test_a_slow_stream_outlives_the_heartbeat_timeout_and_a_silent_one_does_not(start, model):
    release = threading.Event()

    def events(prompt):
        for _ in range(35):
            yield chunk(content="")
            release.wait(60 if prompt == "silent" else 0.1)
        yield chunk("stop", content="Done")

    worker = await start(stream=True, max_attempts=1)
    await worker.call(timeout=60)
    model.answer = lambda prompt: Reply(200, events(prompt))
    try:
        calls = [await worker.start_call(prompt, heartbeat=3, timeout=50) for prompt in ("slow", "silent")]
        slow, silent = [await call.result() for call in calls]
    finally:
        release.set()
    assert (slow.value, silent.reason) == ("Done", "provider_timeout")


async def test_cancelling_hangs_up_on_the_model(start, rig):
    ended = threading.Event()

    def endless():
        try:
            for _ in range(1200):
                yield chunk(content="more ")
                time.sleep(0.05)
        finally:
            ended.set()

    worker = await start(stream=True)
    await worker.call(timeout=60)
    rig.model.answer = lambda _: Reply(200, endless())
    call = await worker.start_call(heartbeat=2, timeout=100)
    await until(lambda: len(rig.model.calls) == 2)
    await call.cancel()
    with pytest.raises(WorkflowFailureError):
        await call.result()
    await until(ended.is_set)
    assert (await rig.status()).failure_counts == {}
