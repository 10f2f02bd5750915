"""What the ready activity sends, and what it makes of the response."""

import asyncio
from dataclasses import dataclass
from datetime import timedelta

import pytest
from temporalio import workflow

from tests.integrations.inference.wire import completion
from tripgate import Endpoint, Gated, Policy, Prompt, execute_gated, fallbacks, inference_activity
from tripgate.testing import Reply

NEVER_TRIPS = Policy(threshold=1000)


@dataclass
class Label:
    topic: str
    urgent: bool


@workflow.defn(sandboxed=False)
class Triage:
    activity = None

    @workflow.run
    async def run(self, text: str) -> str:
        result = await execute_gated(
            self.activity, Prompt(text), start_to_close_timeout=timedelta(seconds=60)
        )
        return repr(result.value)


async def test_the_request_holds_the_model_the_messages_and_the_options(start, model):
    worker = await start(system="Be brief.", request_options={"temperature": 0, "top_k": 5})
    assert await worker.call("hi", timeout=60) == Gated("A usable answer.")
    earlier = [{"role": "user", "content": "1"}, {"role": "assistant", "content": "2"}]
    await worker.call(Prompt("3", system="Count.", history=earlier))
    first, second = (call.request for call in model.calls)
    assert first == {
        "model": "small",
        "messages": [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "hi"}],
        "temperature": 0,
        "top_k": 5,
    }
    assert second["messages"] == [
        {"role": "system", "content": "Count."},
        *earlier,
        {"role": "user", "content": "3"},
    ]


@pytest.mark.parametrize("stream", [False, True])
async def test_blank_answers_open_the_circuit(start, rig, stream):
    worker = await start(stream=stream, expect="rewrite", fallback=fallbacks.raw_input())
    await rig.trip(worker)
    assert (await rig.status()).failure_counts == {"inference_rewrite_empty": 3}
    result = await worker.call(Prompt("as typed", system="Rewrite."))
    assert (result.value, result.skipped, len(rig.model.calls)) == ("as typed", True, 3)


async def test_the_whole_response_is_judged(start, model):
    worker = await start(policy=NEVER_TRIPS)
    tool_call = {"id": "1", "type": "function", "function": {"name": "look", "arguments": "{}"}}
    for answer, reason in [
        (completion("length", content="", reasoning_content="Let me think"), "inference_reasoning_only"),
        (completion(content=None, refusal="I can't."), "refused"),
        (completion("content_filter", content="Half an ans"), "refused"),
        (completion(content=None, tool_calls=[tool_call]), "inference_text_output_empty"),
        (Reply(200, {"error": {"message": "Upstream failed"}}), "inference_error_in_response"),
        (Reply(200, b"<html>Sign in</html>", {"Content-Type": "text/html"}), "inference_error_in_response"),
        (Reply(200, {"status": "ok"}), "inference_zero_completion"),
    ]:
        model.answer = answer
        result = await worker.call()
        assert (result.value, result.reason) == ("the fallback", reason)


async def test_text_comes_back_without_its_thinking(start, model):
    model.answer = "<think>Hmm.</think>\nParis"
    assert (await (await start()).call()).value == "Paris"


async def test_json_comes_back_parsed_and_is_judged_once(start, model):
    worker = await start(expect="json")
    for text, value in [
        ('```json\n{"a": [1]}\n```', {"a": [1]}),
        ("[]", []),
        ('"quoted"', "quoted"),
        ("0", 0),
    ]:
        model.answer = text
        assert await worker.call() == Gated(value)
    model.answer = '{"a": '
    assert (await worker.call()).reason == "inference_json_parse_empty"


async def test_a_workflow_gets_the_expected_type(rig, monkeypatch):
    triage = inference_activity(
        rig.name,
        "ask",
        endpoint=Endpoint(rig.model.base_url, "small"),
        expect=Label,
        fallback=lambda prompt: Label(f"unread: {prompt}", True),
    )
    monkeypatch.setattr(Triage, "activity", staticmethod(triage))
    worker = await rig.worker([triage], worker={"workflows": [Triage]})
    for answer, label in [
        ('{"topic": "billing", "urgent": false}', Label("billing", False)),
        ('{"topic": "billing"}', Label("unread: help", True)),
        (completion(content=None, refusal="No."), Label("unread: help", True)),
    ]:
        rig.model.answer = answer
        result = await rig.client.execute_workflow(Triage.run, "help", id=rig.name, task_queue=worker.queue)
        assert result == repr(label)
    assert (await rig.until_status(lambda status: status.failure_counts)).failure_counts == {
        "inference_json_schema_mismatch": 1
    }


async def test_calls_at_once_each_get_their_own_verdict(start, model):
    model.answer = lambda prompt: "" if int(prompt) % 2 else prompt
    worker = await start(policy=NEVER_TRIPS)
    results = await asyncio.gather(*(worker.call(str(number)) for number in range(12)))
    assert [result.value for result in results] == ["the fallback" if n % 2 else str(n) for n in range(12)]


async def test_shadow_mode_returns_what_the_model_said(start, rig):
    worker = await start(shadow=True)
    await rig.trip(worker)
    result = await worker.call()
    assert (result.value, result.degraded, len(rig.model.calls)) == ("", False, 4)
