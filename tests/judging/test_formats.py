from dataclasses import dataclass
from typing import get_args

import pytest
from google.genai.types import FinishReason
from openai.types.chat import ChatCompletion
from openai.types.responses import ResponseError
from pydantic import BaseModel

from tests.judging.wire import (
    as_sdk_object,
    bedrock,
    calling,
    chat,
    claude,
    forms,
    gemini,
    ollama_chat,
    ollama_generate,
    output_message,
    responses,
    saying,
)
from tripgate.circuits.judging import ToolCall, Verdict, judge

SEARCH = {"type": "server_tool_use", "id": "1", "name": "web_search", "input": {}}


def tool_call(arguments):
    return {"id": "1", "type": "function", "function": {"name": "find", "arguments": arguments}}


NOOPS = {
    "inference_text_output_empty": [
        *saying(" \n"),
        responses({"type": "web_search_call", "id": "1", "status": "completed"}),
        responses({"type": "image_generation_call", "id": "1", "status": "failed"}),
        claude(SEARCH),
        gemini(finish="OTHER"),
        gemini({"text": "", "thoughtSignature": "c2ln"}),
        chat(function_call={"name": "", "arguments": ""}),
    ],
    "inference_zero_completion": [
        *saying("", tokens=0),
        {"candidates": [], "usageMetadata": {"promptTokenCount": 9}},
    ],
    "inference_reasoning_only": [
        *saying("<think>Shelf four, perhaps.</think>\n"),
        chat("", reasoning_content="Hmm."),
        chat(reasoning="Hmm.", finish="length"),
        responses({"type": "reasoning", "id": "1", "summary": []}, {"type": "reasoning_deadline"}),
        claude({"type": "redacted_thinking", "data": "c2ln"}),
        gemini({"text": "Hmm.", "thought": True}),
        ollama_generate(thinking="Hmm."),
        bedrock({"reasoningContent": {"redactedContent": b"x"}}),
    ],
    "inference_degenerate_repetition": saying("The shelves are " + "0, " * 40, cut_off=True),
    "inference_tool_call_broken": [
        *calling("", {}),
        *saying('<tool_call>\n{"name": "find", "arguments": {"ti'),
        chat("One moment.", tool_calls=[tool_call("{}"), tool_call('{"title": "At')]),
        chat(tool_calls=[tool_call("[1]")]),
        chat(tool_calls=[tool_call("")], finish="length"),
        responses({"type": "function_call", "name": "find", "arguments": "{}", "status": "incomplete"}),
        claude(stop="tool_use"),
        claude({"type": "tool_use", "id": "1", "name": "find", "input": {}}, stop="max_tokens"),
        gemini(finish="MALFORMED_FUNCTION_CALL"),
        bedrock({"toolUse": {"name": "find", "input": {}}}, stop="max_tokens"),
        bedrock({"text": "One moment."}, stop="malformed_tool_use"),
    ],
    "inference_error_in_response": [
        chat("The first", finish="error"),
        {**chat("The first"), "error": {"message": "dropped"}},
        responses(output_message("The"), status="failed", error={"code": "server_error", "message": "x"}),
        {"type": "error", "error": {"type": "overloaded_error", "message": "Overloaded"}},
        {"error": {"code": 503, "message": "Busy", "status": "UNAVAILABLE"}},
        {"error": {"message": "Busy", "type": "server_error", "param": None, "code": None}},
        {"object": "error", "message": "Engine died", "type": "InternalServerError", "code": 500},
        gemini({"text": "The"}, finish="MALFORMED_RESPONSE"),
        bedrock({"text": "The"}, stop="malformed_model_output"),
    ],
}
REFUSALS = [
    chat(refusal="No."),
    chat("It begins", finish="content_filter"),
    chat([{"type": "refusal", "refusal": "No."}]),
    {
        **chat(),
        "choices": [{"message": {"content": ""}, "finish_reason": "stop", "native_finish_reason": "SAFETY"}],
    },
    {
        **chat(),
        "choices": [],
        "prompt_filter_results": [{"content_filter_results": {"hate": {"filtered": True}}}],
    },
    responses(status="incomplete", incomplete_details={"reason": "content_filter"}),
    responses(status="failed", error={"code": "bio_policy", "message": "No."}),
    responses(status="failed", error={"code": "context_length_exceeded", "message": "Too long."}),
    responses(status="cancelled"),
    claude({"type": "text", "text": "It begins"}, stop="refusal"),
    claude(stop="model_context_window_exceeded"),
    {"promptFeedback": {"blockReason": "PROHIBITED_CONTENT"}},
    gemini({"text": "It begins"}, finish="SAFETY"),
    bedrock(stop="content_filtered"),
]
ANSWERS_WITHOUT_TEXT = [
    chat(audio={"id": "1", "data": "UklGRg==", "transcript": ""}),
    chat(images=[{"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}]),
    chat(tool_calls=[tool_call("")]),
    chat(tool_calls=[{"id": "1", "type": "custom", "custom": {"name": "sql", "input": "SELECT 1"}}]),
    responses({"type": "image_generation_call", "id": "1", "status": "completed", "result": "AAAA"}),
    responses({"type": "computer_call", "id": "1", "status": "completed", "action": {"type": "wait"}}),
    responses({"type": "kind_from_the_future"}),
    responses(status="queued"),
    claude(SEARCH, stop="pause_turn"),
    gemini({"inlineData": {"mimeType": "image/png", "data": "AAAA"}}),
    gemini({"executableCode": {"language": "PYTHON", "code": "print(4)"}}),
    ollama_generate(image="AAAA"),
    ollama_chat(images=[{"value": "AAAA"}]),
    bedrock({"image": {"format": "png", "source": {"bytes": b"x"}}}),
]
SAYING_FOUR = [
    *saying("Four."),
    *saying("Four.", tokens=0),
    *saying("Four.", cut_off=True),
    chat("Four.", finish="tool_calls", tool_calls=[], refusal=""),
    chat([{"type": "text", "text": "Fo"}, {"type": "text", "text": "ur."}]),
    {**chat(), "choices": [*chat("")["choices"], *chat(refusal="No.")["choices"], *chat("Four.")["choices"]]},
    {"object": "text_completion", "choices": [{"text": "Four.", "finish_reason": "stop"}]},
    responses(output_message("Looking.", phase="commentary"), output_message("Four.", phase="final_answer")),
    gemini({"text": "Hmm.", "thought": True}, {"text": "Four."}),
    bedrock({"citationsContent": {"content": [{"text": "Four."}], "citations": []}}),
]


@pytest.mark.parametrize(("signature", "body"), [(name, body) for name in NOOPS for body in NOOPS[name]])
def test_noop_has_its_signature(signature, body):
    for form in forms(body):
        assert judge(form) == Verdict("noop", signature)


@pytest.mark.parametrize("body", REFUSALS)
@pytest.mark.parametrize("expect", ["text", "json"])
def test_refusal_is_not_a_noop(body, expect):
    assert {judge(form, expect).kind for form in forms(body)} == {"refused"}


@pytest.mark.parametrize("body", ANSWERS_WITHOUT_TEXT)
def test_output_other_than_text_is_usable(body):
    assert {judge(form).kind for form in forms(body)} == {"usable"}


@pytest.mark.parametrize("body", SAYING_FOUR)
def test_answer_is_found(body):
    for form in forms(body):
        assert judge(form) == Verdict("usable", None, "Four.")


@pytest.mark.parametrize("body", calling("find", {"title": "Atlas"}))
@pytest.mark.parametrize("expect", ["text", "json", int])
def test_tool_call_is_an_answer(body, expect):
    for form in forms(body):
        assert judge(form, expect) == Verdict("usable", None, [ToolCall("find", {"title": "Atlas"})])


def test_every_gemini_finish_reason_that_lets_text_through_is_known():
    passing = {
        reason.value for reason in FinishReason if judge(gemini({"text": "Four."}, finish=reason)).value
    }
    assert passing == {
        "FINISH_REASON_UNSPECIFIED", "STOP", "MAX_TOKENS", "OTHER", "IMAGE_OTHER", "NO_IMAGE", "CONTINUATION",
        "MISSING_THOUGHT_SIGNATURE",
    }  # fmt: skip


def test_every_policy_code_of_the_responses_api_is_a_refusal():
    codes = [code for code in get_args(ResponseError.model_fields["code"].annotation) if "policy" in code]
    kinds = {judge(responses(status="failed", error={"code": code, "message": "x"})).kind for code in codes}
    assert kinds == {"refused"}


@pytest.mark.parametrize(
    ("part", "reason", "signature"),
    [
        ({"part_kind": "text", "content": "Four."}, "stop", None),
        ({"part_kind": "tool-call", "tool_name": "find", "args": "{}"}, "tool_call", None),
        ({"part_kind": "text", "content": ""}, "stop", "inference_text_output_empty"),
        ({"part_kind": "thinking", "content": "Hmm."}, "length", "inference_reasoning_only"),
        ({"part_kind": "text", "content": "It begins"}, "content_filter", "inference_content_filtered"),
    ],
)
def test_pydantic_ai_response(part, reason, signature):
    body = {"kind": "response", "model_name": "m", "parts": [part], "finish_reason": reason}
    assert judge(body).signature == signature


def test_message_taken_out_of_its_completion_is_judged():
    assert judge(as_sdk_object(chat("")).choices[0].message).kind == "noop"
    assert judge(as_sdk_object(chat("Four.")).choices[0].message).value == "Four."


def test_expecting_the_sdk_type_judges_the_text_inside():
    assert judge(as_sdk_object(chat("Four.")), ChatCompletion).value == "Four."
    assert judge(as_sdk_object(chat("")), ChatCompletion).kind == "noop"


@dataclass
class Lookup:
    content: str = ""
    error: str | None = "not found"


class Quiz(BaseModel):
    choices: list[str] = []
    error: dict = {"code": 502, "message": "x"}


@pytest.mark.parametrize(
    "value",
    [
        {"error": "no such book"},
        {"error": None, "rows": []},
        {"error": {"code": "E42", "message": "no such book"}},
        {"error": {"code": 404, "message": "no such book"}, "title": "Atlas"},
        {"content": ""},
        {"type": "message", "content": []},
        {"question": "Which?", "choices": []},
        {"choices": [{"text": ""}, {"message": "pick me"}]},
        {"candidates": []},
        {"candidates": [{"name": "Ada", "content": ""}]},
        {"output": [], "status": "failed"},
        {"message": "", "response": "", "done": True},
        {"stopReason": "red light"},
        Lookup(),
        Quiz(),
        [""],
        [],
        0,
        False,
    ],
    ids=repr,
)
@pytest.mark.parametrize("expect", ["text", "json"])
def test_users_own_value_is_not_taken_for_a_response(value, expect):
    verdict = judge(value, expect)
    assert verdict.kind == "usable"
    assert verdict.value is value


def in_messages(*texts):
    items = [{"type": "message", "content": [{"type": "output_text", "text": text}]} for text in texts]
    return {"object": "response", "status": "completed", "output": items}


def test_json_may_come_in_several_messages_or_already_parsed():
    assert judge(in_messages('{"room": 1}', '{"room": 2}'), "json") == Verdict("usable", None, {"room": 1})
    assert judge(in_messages('{"room": 1}', '{"room": '), "json").kind == "noop"
    parsed = {"choices": [{"message": {"role": "assistant", "content": {"room": 1}}}]}
    assert judge(parsed, "json") == judge(parsed, dict[str, int]) == Verdict("usable", None, {"room": 1})
    assert judge(parsed, list[int]).signature == "inference_json_schema_mismatch"


@pytest.mark.parametrize(
    ("reason", "kind"), [("schema_enforcement_failed", "noop"), ("server_timeout", "usable")]
)
def test_anthropics_reasons_to_discard_or_resume_a_turn(reason, kind):
    content = [{"type": "text", "text": "{}" if kind == "noop" else ""}]
    assert judge({"type": "message", "stop_reason": reason, "content": content}).kind == kind
    assert (
        judge({"type": "ai", "content": content, "response_metadata": {"stop_reason": reason}}).kind == kind
    )


@pytest.mark.parametrize(
    ("shape", "filling"),
    [
        (lambda vector: {"data": [{"index": 0, "embedding": vector}], "usage": {"total_tokens": 2}}, [0.5]),
        (lambda vector: {"predictions": [{"embeddings": {"statistics": {}, "values": vector}}]}, [0.5]),
        (
            lambda text: [
                {"text": text, "is_finished": False},
                {"is_finished": True, "finish_reason": "COMPLETE"},
            ],
            "Hi",
        ),
    ],
)
def test_shapes_that_name_no_provider_are_read_too(shape, filling):
    full, empty = judge(shape(filling)), judge(shape(filling[:0]))
    assert (full.kind, full.unread, empty.kind) == ("usable", False, "noop")
