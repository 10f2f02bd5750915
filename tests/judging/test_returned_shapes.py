import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from google.genai import types as genai
from openai.types import CreateEmbeddingResponse, ImagesResponse
from openai.types.audio import Transcription
from pydantic import BaseModel

from tests.judging.wire import bedrock, chat
from tripgate.circuits.judging import ToolCall, Verdict, judge

ROWS = [json.loads(it) for it in Path(__file__).with_name("returned_shapes.jsonl").read_text().splitlines()]


def ai(content, **fields):
    empty = {"additional_kwargs": {}, "response_metadata": {}, "tool_calls": []}
    return {"type": "ai", "content": content, **empty, **fields}


def dumps_of(message):
    path = ["langchain", "schema", "messages", "AIMessage"]
    generation = {"type": "ChatGeneration", "message": message, "generation_info": None}
    return [
        message,
        {"lc": 1, "type": "constructor", "id": path, "kwargs": message},
        {"type": "ai", "data": message},
        {"generations": [[generation]], "llm_output": None},
    ]


def saying(text):
    blocks = [{"type": "thinking", "thinking": "Hmm."}, {"type": "text", "text": text}]
    llama = {"role": "assistant", "additional_kwargs": {}, "blocks": [{"block_type": "text", "text": text}]}
    return [
        *dumps_of(ai(text)),
        ai(blocks),
        blocks,
        {"message": llama, "raw": None, "delta": None},
        {"text": text, "additional_kwargs": {}, "raw": None},
        {"response": text, "source_nodes": [], "metadata": None},
        {"role": "assistant", "content": text},
        {"role": "model", "parts": [{"text": text}]},
        {"finish_reason": "COMPLETE", "message": {"role": "assistant", "content": blocks}},
        {"text": text, "generation_id": "1", "finish_reason": "COMPLETE"},
        {"outputs": [{"text": text, "stop_reason": "stop"}]},
        {"completions": [{"data": {"text": text}, "finishReason": {"reason": "endoftext"}}]},
        {"type": "completion", "completion": text, "stop_reason": "stop_sequence"},
        {
            "object": "interaction",
            "status": "completed",
            "steps": [{"type": "model_output", "content": blocks}],
        },
        [{"generated_text": text}],
        [chat(""), chat(text)],
    ]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_row_gets_its_verdict(row):
    verdict = judge(row["response"], row["contract"])
    assert (verdict.kind, verdict.unread) == (row["verdict"], False), row["why"]


def test_answer_is_found_and_its_absence_is_a_noop():
    for full, blank in zip(saying("Four."), saying(" "), strict=True):
        assert judge(full) == Verdict("usable", None, "Four."), full
        assert judge(blank).kind == "noop", blank


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ({"tool_calls": [{"name": "find", "args": {}}]}, Verdict("usable", None, [ToolCall("find", {})])),
        ({"invalid_tool_calls": [{"name": "find"}]}, Verdict("noop", "inference_tool_call_broken")),
        (
            {"response_metadata": {"finish_reason": "SAFETY"}},
            Verdict("refused", "inference_content_filtered"),
        ),
        ({"response_metadata": {"stop_reason": "refusal"}}, Verdict("refused", "inference_refused")),
    ],
)
def test_langchain_message_without_text(fields, verdict):
    assert [judge(form) for form in dumps_of(ai("", **fields))] == [verdict] * 4


def test_langchain_result_whose_dump_lost_its_tool_calls_is_not_a_noop():
    def result(reason):
        message = {"type": "ai", "content": "", "response_metadata": {"stop_reason": reason}}
        return {"generations": [{"type": "ChatGeneration", "message": message}], "llm_output": None}

    assert judge(result("tool_use")).kind == "usable"
    assert judge(result("end_turn")).kind == "noop"


def test_structured_output_is_judged_by_what_was_parsed():
    assert judge({"raw": ai("{}"), "parsed": {"shelf": 4}, "parsing_error": None}).value == {"shelf": 4}
    assert judge({"raw": ai("Four."), "parsed": None, "parsing_error": ValueError()}).kind == "noop"
    refusal = ai("", additional_kwargs={"refusal": "No."})
    assert judge({"raw": refusal, "parsed": None, "parsing_error": ValueError()}).kind == "refused"


def test_guardrail_refuses_only_when_it_blocked():
    def guarded(text, *actions):
        trace = {"guardrail": {"inputAssessment": {"g": [{"action": action} for action in actions]}}}
        return judge({**bedrock({"text": text}, stop="guardrail_intervened"), "trace": trace}).kind

    assert guarded("Ask her.", "ANONYMIZED") == guarded("Ask {NAME}.") == "usable"
    assert guarded("Ask {NAME}.", "ANONYMIZED", "BLOCKED") == guarded("Sorry.") == "refused"


def media(vector, text):
    listed = {"object": "list", "model": "m", "data": [{"object": "embedding", "embedding": vector}]}
    return [
        listed,
        CreateEmbeddingResponse.construct(**listed),
        genai.EmbedContentResponse(embeddings=[genai.ContentEmbedding(values=vector)]),
        {"embedding": {"values": vector}, "usageMetadata": {"promptTokenCount": 3}},
        {"id": "1", "embeddings": {"float": [vector]}, "response_type": "embeddings_by_type"},
        {"created": 1700000000, "data": [{"b64_json": text}]},
        ImagesResponse(created=1, data=[{"url": text}]),
        Transcription(text=text),
        {"text": text, "language": "en", "segments": []},
    ]


def test_embeddings_images_and_transcriptions_must_hold_something():
    for full, blank in zip(media([0.0], "AAAA"), media([], ""), strict=True):
        verdict = judge(full)
        assert (verdict.kind, verdict.value, verdict.unread) == ("usable", full, False)
        assert judge(blank).kind == "noop", blank


@dataclass
class Summary:
    text: str = ""


LOOKALIKES = [
    Summary(),
    [],
    [{"text": ""}],
    [{"type": "text", "text": "", "label": "Your name"}],
    [{"role": "user", "content": "Hello."}, {"role": "assistant", "content": ""}],
    [{"metadata": {"page": 1}}],
    [{"type": "response.sent", "to": "Ada"}],
    [chat(""), {"answer": "Four."}],
    {"role": "assistant", "content": "", "chart": [1, 2]},
    {"type": "ai", "content": "", "score": 0.9},
    {"answer": "Four.", "usage_metadata": {"prompt_token_count": 3}},
    {"answer": "Four.", "stopReason": "end_turn", "usage": {"inputTokens": 3}},
    {"id": "resp_1", "output": "Four."},
    {"completion": "", "stop_reason": "tool_use", "actions": ["find"]},
    {"title": "Atlas", "embedding": []},
    {"created": 0, "data": []},
    {"totalTokens": 0},
    {"results": [], "usageMetadata": {"promptTokenCount": 3}},
    {"input_tokens": 0},
    {"id": "1", "results": [], "meta": {}},
    {"object": "list", "data": [], "has_more": False},
    {"object": "list", "data": [], "model": "rerank-2", "usage": {"prompt_tokens": 3}},
    {"id": "modr-1", "model": "m", "results": [{"flagged": False}]},
]


@pytest.mark.parametrize("value", LOOKALIKES, ids=range(len(LOOKALIKES)))
def test_value_that_only_resembles_a_format_is_usable_and_unread(value):
    verdict = judge(value)
    assert (verdict.kind, verdict.unread) == ("usable", True)
    assert verdict.value is value


def test_unread_marks_only_what_could_hide_a_blank_answer():
    class Hostile:
        def __getattr__(self, name):
            raise RuntimeError(name)

    assert all(it.unread for it in (judge(Hostile()), judge(Summary(), "rewrite"), judge(iter([]), "json")))
    assert not any(judge(value).unread for value in (0, False, 1.5, b"\xff\xd8", [0.5], "Four."))
    assert not any(judge({"text": ""}, expect).unread for expect in ("json", Summary, lambda value: True))


class Turn(BaseModel):
    role: str
    content: str


class LlamaBody(BaseModel):
    generation: str
    generation_token_count: int


def test_expect_that_describes_the_whole_output_still_accepts_it():
    turn = {"role": "assistant", "content": "Four."}
    assert judge(turn, Turn).value == Turn(**turn)
    assert judge(turn, "json").value == turn
    assert judge({"generation": "Four.", "generation_token_count": 2}, LlamaBody).kind == "usable"
    assert judge({"generation": "", "generation_token_count": 0}, LlamaBody).kind == "noop"
    assert judge(turn, lambda message: message["content"] == "Five.").signature == "inference_check_failed"
