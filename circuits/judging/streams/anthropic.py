"""Events of Anthropic's Messages API."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get, get_list, get_text, has
from tripgate.circuits.judging.formats import anthropic
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams.pieces import ToolCalls

_EVENTS = frozenset({
    "message_start", "message_delta", "message_stop", "content_block_start", "content_block_delta",
    "content_block_stop",
})  # fmt: skip
# The SDK's `stream` helper repeats each delta as an event of its own, with one of these fields.
_REPEATS = {"text": "snapshot", "input_json": "snapshot", "thinking": "snapshot", "citation": "snapshot",
            "signature": "signature", "compaction": "content"}  # fmt: skip


def matches(event: object) -> bool:
    kind = get_text(event, "type")
    return kind in _EVENTS or (
        kind in _REPEATS and type(event).__module__.startswith("anthropic.lib") and has(event, _REPEATS[kind])
    )


def read(events: Sequence[object]) -> list[ModelReply]:
    content: list[object] = []
    calls, calling = ToolCalls(), set()
    reason, usage, ends_in_call = "", None, False
    for event in events:
        kind, delta, index = get_text(event, "type"), get(event, "delta"), get(event, "index")
        if kind == "message_start":
            content += get_list(get(event, "message"), "content")
            reason = get_text(get(event, "message"), "stop_reason")
        elif kind == "message_delta":
            reason, usage = get_text(delta, "stop_reason") or reason, get(event, "usage")
        elif kind == "content_block_start":
            block = get(event, "content_block")
            if ends_in_call := get_text(block, "type") == "tool_use":
                calling.add(index)
                calls.add(index, get_text(block, "name"), get(block, "input"), get_text(block, "id"))
            else:
                content.append(block)
        elif kind == "content_block_delta":
            if index in calling:
                calls.add(index, "", get_text(delta, "partial_json"))
            elif text := get_text(delta, "text"):
                content.append({"type": "text", "text": text})
    uses = [{"type": "tool_use", "name": it["name"], "input": it["arguments"]} for it in calls.joined()]
    content = content + uses if ends_in_call else [*uses, *content]
    return anthropic.read({"content": content, "stop_reason": reason, "usage": usage})


def ends_early(events: Sequence[object]) -> bool:
    """With no first event, the caller has kept only some kinds."""
    kinds = {get_text(event, "type") for event in events}
    has_reason = any(get(get(event, "delta", "message"), "stop_reason") for event in events)
    return "message_start" in kinds and "message_stop" not in kinds and not has_reason
