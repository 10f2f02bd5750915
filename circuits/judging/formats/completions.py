"""Formats that are little more than a text and a reason for stopping, such as Bedrock's InvokeModel bodies."""

from collections.abc import Sequence
from dataclasses import dataclass

from tripgate.circuits.judging.fields import get, get_list, get_text, has, holds_only
from tripgate.circuits.judging.formats import endings
from tripgate.circuits.judging.reply import ModelReply


@dataclass(frozen=True)
class _Shape:
    inside: str | None  # The list that holds the completions, if the body is not one itself.
    text: str
    marks: tuple[str, ...]  # One of these fields must stand beside the text.


_SHAPES = (
    _Shape("results", "outputText", ("completionReason", "tokenCount")),  # Titan
    _Shape("results", "generated_text", ("stop_reason", "generated_token_count")),  # watsonx
    _Shape("outputs", "text", ("stop_reason",)),  # Mistral on Bedrock
    _Shape("generations", "text", ("finish_reason",)),  # Cohere's generate
    _Shape("completions", "completion", ("finish_reason",)),  # Aleph Alpha
    _Shape("completions", "data", ("finishReason",)),  # AI21
    _Shape("choices", "text", ("log_probs",)),  # Writer
    _Shape(None, "outputText", ("index", "completionReason")),  # A chunk of Titan's
    _Shape(None, "generation", ("generation_token_count", "prompt_token_count")),  # Llama on Bedrock
    _Shape(None, "completion", ("stop_reason",)),  # Anthropic's text completions
    _Shape(None, "generated_text", ("generated_text",)),  # TGI
    _Shape(None, "text", ("generation_id",)),  # Cohere's first chat API
    _Shape(None, "content", ("tokens_predicted",)),  # llama.cpp
)
_KEYS = frozenset({
    "id", "type", "model", "index", "stop", "log_id", "details", "token", "top_tokens", "truncated", "usage",
    "inputTextTokenCount", "totalOutputTextTokenCount", "amazon-bedrock-invocationMetrics",
    "amazon-bedrock-guardrailAction", "amazon-bedrock-trace", "response_id", "finish_reason", "stop_reason",
    "chat_history", "meta", "tool_calls", "citations", "documents", "search_results", "token_count",
    "exception", "prompt",
})  # fmt: skip
_REASONS = ("finish_reason", "stop_reason", "completionReason", "stop_type")
_TOKEN_COUNTS = ("tokenCount", "generated_token_count", "generation_token_count", "tokens_predicted")


def matches(output: object) -> bool:
    return _find(output) is not None


def read(output: object) -> list[ModelReply]:
    found = _find(output)
    return [_read_one(it, found[0]) for it in found[1]] if found else []


def _find(output: object) -> tuple[_Shape, Sequence[object]] | None:
    for shape in _SHAPES:
        members = get_list(output, shape.inside) if shape.inside else (output,)
        if members and all(_fits(member, shape) for member in members):
            return shape, members
    if has(output, "inputTextTokenCount") and get(output, "results") == []:
        return _SHAPES[0], ()
    return None


def _fits(member: object, shape: _Shape) -> bool:
    if not (has(member, shape.text) and any(has(member, mark) for mark in shape.marks)):
        return False
    if not isinstance(_text(member, shape), (str, type(None))):
        return False
    if shape.inside or has(member, "tokens_evaluated"):
        return True
    if has(member, "generation_id") and not has(member, "finish_reason"):
        return False
    return holds_only(member, _KEYS | {shape.text, *shape.marks})


def _text(member: object, shape: _Shape) -> object:
    text = get(member, shape.text)
    return get(text, "text") if shape.text == "data" and has(text, "text") else text


def _read_one(member: object, shape: _Shape) -> ModelReply:
    text, details = _text(member, shape), get(member, "details")
    reply = ModelReply(
        texts=[text] if isinstance(text, str) else [], completion_tokens=get(member, *_TOKEN_COUNTS)
    )
    for call in get_list(member, "tool_calls"):
        named = get(call, "function") or call
        reply.add_call(get_text(named, "name"), get(named, "parameters", "arguments", "input", "args"))
    reasons = (
        get_text(member, *_REASONS),
        get_text(details, "finish_reason"),
        get_text(get(member, "finishReason"), "reason"),
    )
    return endings.end(reply, *reasons)
