"""Events of both versions of Cohere's chat API."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get, get_text, has, holds_only
from tripgate.circuits.judging.formats import completions, endings
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams.pieces import ToolCalls

_EVENTS = frozenset({
    "message-start", "content-start", "content-delta", "content-end", "tool-plan-delta", "tool-call-start",
    "tool-call-delta", "tool-call-end", "citation-start", "citation-end", "message-end",
})  # fmt: skip
_FIRST_VERSION_EVENTS = frozenset({
    "stream-start", "text-generation", "citation-generation", "search-queries-generation", "search-results",
    "tool-calls-chunk", "tool-calls-generation", "stream-end",
})  # fmt: skip

_ON_BEDROCK = frozenset({"is_finished", "text", "finish_reason", "index", "amazon-bedrock-invocationMetrics"})


def matches(event: object) -> bool:
    if get_text(event, "type") in _EVENTS:
        return (
            has(get(event, "delta"), "message")
            or has(get(event, "delta"), "finish_reason")
            or (has(event, "index") and get(event, "delta") is None)
        )
    if isinstance(get(event, "is_finished"), bool) and holds_only(event, _ON_BEDROCK):
        return True
    return get_text(event, "event_type") in _FIRST_VERSION_EVENTS


def read(events: Sequence[object]) -> list[ModelReply]:
    if completions.matches(whole := get(events[-1], "response")):
        return completions.read(whole)
    reply, calls, reason = ModelReply(), ToolCalls(), ""
    for event in events:
        delta = get(event, "delta")
        message = get(delta, "message")
        content, function = get(message, "content"), get(get(message, "tool_calls"), "function")
        reply.texts.append(get_text(content, "text") or get_text(event, "text"))
        reply.reasoned |= bool(get(content, "thinking") or get(message, "tool_plan"))
        if function is not None:
            calls.add(get(event, "index"), get_text(function, "name"), get(function, "arguments"))
        if whole_calls := get(event, "tool_calls"):
            reply.media.append(whole_calls)
        reason = get_text(delta or event, "finish_reason") or reason
    reply.cut_off = endings.is_cut_off(reason)
    for call in calls.joined():
        reply.add_call(call["name"], call["arguments"])
    return [endings.end(reply, reason)]


def ends_early(events: Sequence[object]) -> bool:
    return not any(get(get(event, "delta") or event, "finish_reason") for event in events)
