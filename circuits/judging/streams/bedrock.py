"""Events of Bedrock's ConverseStream, which Strands yields for every provider."""

from collections.abc import Mapping, Sequence

from tripgate.circuits.judging.fields import get, get_text, has
from tripgate.circuits.judging.formats import bedrock
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams.pieces import ToolCalls

_EVENTS = (
    "messageStart", "contentBlockStart", "contentBlockDelta", "contentBlockStop", "messageStop", "redactContent",
)  # fmt: skip


def matches(event: object) -> bool:
    if not isinstance(event, Mapping):
        return False
    metadata = event.get("metadata")
    return (
        any(isinstance(event.get(name), Mapping) for name in _EVENTS)
        or (has(get(metadata, "trace"), "guardrail"))
        or (len(event) == 1 and has(get(metadata, "usage"), "inputTokens") and has(metadata, "metrics"))
    )


def read(events: Sequence[object]) -> list[ModelReply]:
    content: list[object] = []
    calls, reason, usage, trace = ToolCalls(), "", None, None
    ends_in_call = by_server = False
    for event in events:
        reason = get_text(get(event, "messageStop"), "stopReason") or reason
        usage = get(get(event, "metadata"), "usage") or usage
        trace = get(get(event, "metadata"), "trace") or trace
        block = get(event, "contentBlockStart", "contentBlockDelta")
        piece = get(block, "start", "delta")
        if (call := get(piece, "toolUse")) is not None:
            if has(block, "start"):
                by_server = get_text(call, "type") == "server_tool_use"
            if not by_server:
                index = get(block, "contentBlockIndex")
                calls.add(index, get_text(call, "name"), get(call, "input"), get_text(call, "toolUseId"))
                ends_in_call = True
        elif piece:
            content.append(piece)
            ends_in_call = ends_in_call and not get(piece, "text")
    uses = [{"toolUse": {"name": it["name"], "input": it["arguments"]}} for it in calls.joined()]
    message = {"content": content + uses if ends_in_call else [*uses, *content]}
    return bedrock.read(
        {"output": {"message": message}, "stopReason": reason, "usage": usage, "trace": trace}
    )


def ends_early(events: Sequence[object]) -> bool:
    return has(events[0], "messageStart") and not any(has(event, "messageStop") for event in events)
