"""Amazon Bedrock's Converse API. boto3 returns the wire dict."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, holds_only
from tripgate.circuits.judging.formats.endings import only_masked
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import noop, refused

_SETTLED_BY_STOP_REASON = {
    "guardrail_intervened": refused(signatures.CONTENT_FILTERED),
    "content_filtered": refused(signatures.CONTENT_FILTERED),
    "refusal": refused(signatures.REFUSED),
    "malformed_tool_use": noop(signatures.BROKEN_TOOL_CALL),
    "malformed_model_output": noop(signatures.ERROR_IN_RESPONSE),
}
_MEDIA = ("image", "document", "video", "audio", "toolResult", "searchResult", "SDK_UNKNOWN_MEMBER")
BLOCK_KEYS = frozenset({*_MEDIA, "text", "toolUse", "reasoningContent", "citationsContent"})
_KEYS = frozenset({
    "output", "stopReason", "usage", "metrics", "trace", "ResponseMetadata", "additionalModelResponseFields",
    "performanceConfig", "serviceTier",
})  # fmt: skip


def matches(output: object) -> bool:
    if not get_text(output, "stopReason"):
        return False
    if has(get(output, "output"), "message"):
        return True
    return (
        has(get(output, "usage"), "inputTokens") and not get(output, "output") and holds_only(output, _KEYS)
    )


def read(output: object) -> list[ModelReply]:
    reason = get_text(output, "stopReason")
    blocks = get_list(get(get(output, "output"), "message"), "content")
    if reason == "model_context_window_exceeded" and not blocks:
        return [ModelReply(settled=refused(signatures.PROMPT_TOO_LONG))]
    reply = ModelReply(
        cut_off=reason in ("max_tokens", "model_context_window_exceeded"),
        promised_call=reason == "tool_use",
        completion_tokens=get(get(output, "usage"), "outputTokens"),
    )
    for block in blocks:
        read_block(block, reply)
    if not (
        reason == "guardrail_intervened" and only_masked(reply, get(output, "trace", "amazon-bedrock-trace"))
    ):
        reply.settled = _SETTLED_BY_STOP_REASON.get(reason, reply.settled)
    # The input of a call that was cut off still arrives as an object, only with members missing.
    if reply.cut_off and blocks and has(blocks[-1], "toolUse"):
        reply.break_call()
    return [reply]


def read_block(block: object, reply: ModelReply) -> None:
    if get(block, "reasoningContent") is not None:
        reply.reasoned = True
    elif (call := get(block, "toolUse")) is not None:
        if get_text(call, "type") != "server_tool_use":
            reply.add_call(get_text(call, "name"), get(call, "input"))
    elif get(block, *_MEDIA):
        reply.media.append(block)
    else:
        cited = get_list(get(block, "citationsContent"), "content")
        reply.texts.extend(get_text(piece, "text") for piece in (block, *cited))
