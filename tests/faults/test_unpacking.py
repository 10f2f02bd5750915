"""Activities that crash while they take a response apart, and `require_answer`."""

import gc
import json
import weakref
from types import SimpleNamespace

import httpx
import pytest
from pydantic import BaseModel

from tests.faults.clients import (
    LOCAL,
    call_anthropic,
    call_bedrock,
    call_gemini,
    call_openai,
    openai_client,
    raised_by,
)
from tripgate.circuits.faults import Fault, classify, require_answer
from tripgate.circuits.judging import NoOp, judge

BUG = Fault("neutral", "application_error")
EMPTY = Fault("failed", "inference_text_output_empty", noop=True)


class Admission(BaseModel):
    label: str


def chat(content, reason="stop", **fields):
    message = {"role": "assistant", "content": content, **fields}
    return {
        "object": "chat.completion",
        "choices": [{"index": 0, "finish_reason": reason, "message": message}],
    }


def claude(*blocks):
    return {"type": "message", "role": "assistant", "content": blocks, "stop_reason": "end_turn"}


def in_steps(reply):
    message = reply.choices[0].message
    text = message.content
    return text.strip()


def over_lines(reply):
    return (
        reply.choices[0]
        .message.content
        .strip()
    )  # fmt: skip


def asserting(reply):
    text = reply.choices[0].message.content
    assert text is not None


@pytest.mark.parametrize(
    ("call", "body", "unpack"),
    [
        (call_openai, chat(None), lambda reply: reply.choices[0].message.content.strip()),
        (call_openai, chat(None), lambda reply: json.loads(reply.choices[0].message.content)),
        (
            call_openai,
            chat(""),
            lambda reply: Admission.model_validate_json(reply.choices[0].message.content),
        ),
        (call_openai, chat(""), lambda reply: int(reply.choices[0].message.content)),
        (call_openai, chat(None), lambda reply: reply.choices[0].message.tool_calls[0]),
        (call_openai, {**chat(""), "choices": []}, in_steps),
        (call_openai, chat(None), over_lines),
        (call_openai, chat(None), asserting),
        (call_openai, chat(None, "content_filter"), in_steps),
        (call_openai, chat(None, refusal="No."), in_steps),
        (call_anthropic, claude(), lambda reply: reply.content[0].text),
        (call_anthropic, claude(), lambda reply: next(block.text for block in reply.content)),
        (call_anthropic, claude(), lambda reply: [block.text for block in reply.content][0]),  # noqa: RUF015
        (call_anthropic, claude({"type": "thinking", "thinking": "Hm"}), lambda reply: reply.content[0].text),
        (call_gemini, {"candidates": [{"finishReason": "STOP"}]}, lambda reply: reply.text.strip()),
        (
            call_bedrock,
            {"output": {"message": {"role": "assistant", "content": []}}, "stopReason": "end_turn"},
            lambda reply: reply["output"]["message"]["content"][0]["text"],
        ),
    ],
)
def test_crash_on_a_blank_response_gets_its_verdict(provider, call, body, unpack):
    reply = call(provider.answer(200, body))
    verdict, found = judge(reply), classify(raised_by(unpack, reply))
    assert verdict.kind != "usable"
    assert ("noop" if found.noop else found.kind, found.signature) == (verdict.kind, verdict.signature)


def text_of(reply):
    return reply["choices"][0]["message"]["content"]


def after_a_good_step():
    plan = chat("Look it up")
    reply = chat(None, asked=text_of(plan))
    text = text_of(reply)
    return text.strip()


def kept_in_an_object():
    turn = SimpleNamespace(reply=chat(None), client=object())
    return text_of(turn.reply).strip()


@pytest.mark.parametrize("activity", [after_a_good_step, kept_in_an_object])
def test_the_response_that_was_unpacked_decides(activity):
    assert classify(raised_by(activity)) == EMPTY


def test_body_of_a_plain_http_response_is_judged(provider):
    def activity():
        response = httpx.post(provider.answer(200, chat(None)), **LOCAL)
        return response.json()["choices"][0]["message"]["content"].strip()

    assert classify(raised_by(activity)) == EMPTY


def after_a_second_try():
    first = chat(None)
    second = chat("Shelf 4")
    return (text_of(first) or text_of(second)).split(":")[1]


def second_try_kept_as_text():
    first = chat(None)
    text = text_of(first) or text_of(chat("Shelf 4"))
    return text.split(":")[1]


def stale_try():
    first = chat(None)
    second = chat("Shelf 4")
    return text_of(first).strip(), second


def old_message():
    history = [{"role": "assistant", "content": None}]
    last = history[-1]
    return last["content"].strip()


def unrelated_none():
    reply, user = chat(None), None
    print(reply)
    return user.name


def not_from_unpacking():
    reply = chat("")
    return 1 / len(text_of(reply))


def own_key():
    reply = chat("")
    return {}["prefix"] + text_of(reply)


def last_chunk_of_a_good_stream():
    text = ""
    for chunk in iter([chat("Shelf 4"), chat(None)]):
        text += text_of(chunk)


@pytest.mark.parametrize(
    "activity",
    [
        after_a_second_try, second_try_kept_as_text, stale_try, old_message, unrelated_none, not_from_unpacking,
        own_key, last_chunk_of_a_good_stream,
    ],
)  # fmt: skip
def test_bug_beside_a_blank_response_is_a_bug(activity):
    assert classify(raised_by(activity)) == BUG


def test_looking_runs_none_of_the_users_code_and_keeps_nothing():
    touched = []

    class Lazy:
        def __getattribute__(self, name):
            touched.append(name)
            raise AttributeError(name)

    def activity(lazy):
        reply, nested = chat(None), {"choices": [lazy], "error": lazy}
        return lazy, nested, text_of(reply)[0]

    lazy = Lazy()
    alive = weakref.ref(lazy)
    assert classify(raised_by(activity, lazy), expect=touched.append) == EMPTY
    del lazy
    gc.collect()
    assert (touched, alive()) == ([], None)


def test_sdk_that_raises_for_no_embedding_reports_a_noop(provider):
    client = openai_client(provider.answer(200, {"object": "list", "data": [], "model": "m"}))
    assert classify(raised_by(client.embeddings.create, model="m", input="atlas")).noop
    assert classify(ValueError("No embedding data received")) == BUG


def test_require_answer_returns_the_response_or_raises_its_verdict():
    good = chat("Shelf 4")
    assert require_answer(good) is good
    with pytest.raises(NoOp, match="inference_json_parse_empty"):
        require_answer(good, "json")
    refusal = raised_by(require_answer, chat(None, refusal="No."))
    assert not isinstance(refusal, NoOp)
    assert classify(refusal) == Fault("refused", "inference_refused")
