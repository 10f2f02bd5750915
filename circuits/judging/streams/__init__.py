"""A stream that was collected into a list. Each module has `matches(event)` and `read(events)`.

A reader puts the events together as the response that they would have been, and reads that. Where a format has
a finish reason, its module also has `ends_early(events)`.
"""

from collections.abc import Mapping, Sequence

from tripgate.circuits.judging.fields import get, get_text, holds_only
from tripgate.circuits.judging.formats import error_body, guardrail_block
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams import (
    anthropic,
    bedrock,
    cohere,
    gemini,
    gemini_interactions,
    langchain,
    llama_index,
    openai_chat,
    openai_responses,
    texts,
)

_STREAMS = (
    openai_chat, openai_responses, anthropic, gemini, bedrock, cohere, langchain, llama_index,
    gemini_interactions, texts,
)  # fmt: skip
_WITH_A_FINISH_REASON = (openai_chat, anthropic, gemini, bedrock, cohere, texts)
_OPENING = 3  # How many events may come before one that shows the format.
_BOOKKEEPING = frozenset({
    "id", "object", "created", "model", "usage", "system_fingerprint", "metadata",
    "amazon-bedrock-invocationMetrics", "amazon-bedrock-guardrailAction", "amazon-bedrock-trace",
})  # fmt: skip


def read_stream(events: Sequence[object]) -> list[ModelReply] | None:
    """At least one reply, or None if anything in the list is no event of the stream."""
    stream = next((it for event in events[:_OPENING] for it in _STREAMS if it.matches(event)), None)
    if stream is None:
        return None
    own, settled = [], None
    for event in events:
        settled = settled or guardrail_block(event)
        if stream.matches(event):
            own.append(event)
        elif error := _error_in(event):
            settled = settled or [ModelReply(settled=error_body.judge_error(error))]
        elif not _is_filler(event):
            return None
    replies = settled or stream.read(own) or [ModelReply(completion_tokens=0)]
    if stream in _WITH_A_FINISH_REASON and "[DONE]" not in events[-1:] and stream.ends_early(own):
        for reply in replies:
            reply.ended_early = True
    return replies


def _error_in(event: object) -> object:
    if get_text(event, "type", "event_type") in ("error", "response.error"):
        return get(event, "error") or event
    if isinstance(event, Mapping):
        for name, value in event.items():
            if value and isinstance(name, str) and name.endswith("Exception"):  # Bedrock's.
                return {"code": name, "message": get_text(value, "message")}
    return get(event, "error")


def _is_filler(event: object) -> bool:
    if isinstance(event, str):
        return event == "[DONE]"
    return get_text(event, "type") in ("ping", "keepalive") or (
        isinstance(event, Mapping) and holds_only(event, _BOOKKEEPING)
    )
