"""Anthropic's Messages API."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, is_sdk_object
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import noop, refused

# The server's own steps towards an answer. They give the caller nothing.
PREPARATION = frozenset({
    "server_tool_use", "web_search_tool_result", "web_fetch_tool_result", "tool_search_tool_result",
    "advisor_tool_result", "mcp_tool_use", "mcp_tool_listing", "compaction", "fallback",
})  # fmt: skip


def matches(output: object) -> bool:
    if is_sdk_object(output, "anthropic", "Message", "BetaMessage"):
        return True
    if not has(output, "stop_reason"):
        return False
    return get_text(output, "type") == "message" or (
        get_text(output, "role") == "assistant" and has(output, "content")
    )


def read(output: object) -> list[ModelReply]:
    reason = get_text(output, "stop_reason")
    if reason == "refusal":
        return [ModelReply(settled=refused(signatures.REFUSED))]
    if reason == "schema_enforcement_failed":  # The caller is to discard it, tool calls and all.
        return [ModelReply(settled=noop(signatures.SCHEMA_MISMATCH))]
    blocks = get_list(output, "content")
    if reason == "model_context_window_exceeded" and not blocks:
        return [ModelReply(settled=refused(signatures.PROMPT_TOO_LONG))]
    reply = ModelReply(
        texts=[get_text(output, "content")],
        cut_off=reason in ("max_tokens", "model_context_window_exceeded"),
        promised_call=reason == "tool_use",
        unfinished=reason in ("pause_turn", "compaction", "server_timeout"),
        completion_tokens=get(get(output, "usage"), "output_tokens"),
    )
    for block in blocks:
        kind = get_text(block, "type")
        if kind in ("text", ""):
            reply.texts.append(get_text(block, "text"))
        elif kind in ("thinking", "redacted_thinking"):
            reply.reasoned = True
        elif kind == "tool_use":
            reply.add_call(get_text(block, "name"), get(block, "input"))
        elif kind not in PREPARATION:
            reply.media.append(block)
    # The input of a call that was cut off still arrives as an object, only with members missing.
    if reply.cut_off and blocks and get_text(blocks[-1], "type") == "tool_use":
        reply.break_call()
    return [reply]
