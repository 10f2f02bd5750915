"""Content blocks, as any provider or framework writes them, and a list of them returned alone."""

from collections.abc import Sequence

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_text, has, holds_only
from tripgate.circuits.judging.formats import anthropic, bedrock
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import refused

_TEXT = ("text", "output_text", "text_delta")
_REASONING = ("thinking", "redacted_thinking", "reasoning", "reasoning_content")
_CALLS = ("tool_use", "tool_call", "function_call")
CALL_PIECES = ("tool_call_chunk", "input_json_delta", "invalid_tool_call")
_PREPARATION = anthropic.PREPARATION | {
    "server_tool_call", "server_tool_call_chunk", "server_tool_result", "web_search_call", "file_search_call",
}  # fmt: skip
_KEYS = frozenset({
    "type", "text", "citations", "annotations", "logprobs", "cache_control", "index", "id", "extras", "thinking",
    "signature", "data", "reasoning", "summary", "encrypted_content", "refusal", "parsed_output", "phase",
})  # fmt: skip


def matches(output: Sequence[object]) -> bool:
    """Strict, because a form's fields and a page's elements have a `type` of "text" too."""
    known = [_is_block(block) for block in output]
    return any(known) and all(
        is_known or get_text(block, "type") in _PREPARATION or _is_bedrock_text(block)
        for block, is_known in zip(output, known, strict=True)
    )


def read(output: Sequence[object]) -> list[ModelReply]:
    reply = ModelReply(unmarked=all(isinstance(block, dict) for block in output))
    read_content(output, reply)
    return [reply]


def read_content(content: object, reply: ModelReply, *, with_calls: bool = True) -> None:
    """Read a message's content. `with_calls` is false where the message also lists its calls elsewhere."""
    if not isinstance(content, (list, tuple)):
        if isinstance(content, str):
            reply.texts.append(content)
        elif content:
            reply.media.append(content)
        return
    for block in content:
        kind = get_text(block, "type")
        if isinstance(block, str):
            reply.texts.append(block)
        elif kind in _TEXT:
            text = get(block, "text")
            reply.texts.append(get_text(block, "text") or get_text(text, "value"))
        elif kind in _REASONING:
            reply.reasoned = True
        elif kind == "refusal":
            reply.settled = refused(signatures.REFUSED)
        elif kind in _CALLS or kind in CALL_PIECES:
            if with_calls:
                reply.add_call(get_text(block, "name"), get(block, "input", "args", "arguments"))
        elif not kind and holds_only(block, bedrock.BLOCK_KEYS | {"index"}):
            bedrock.read_block(block, reply)
        elif block is not None and kind not in _PREPARATION:
            reply.media.append(block)


def _is_block(block: object) -> bool:
    kind = get_text(block, "type")
    if kind in _CALLS:
        return has(block, "name") and has(block, "id") and any(has(block, it) for it in ("input", "args"))
    if kind in _TEXT:
        return isinstance(get(block, "text"), str) and holds_only(block, _KEYS) and not _has_own_data(block)
    if kind in _REASONING or kind == "refusal":
        return get(block, kind, "data", "summary") is not None and holds_only(block, _KEYS)
    return isinstance(block, dict) and len(block) == 1 and bool(get(block, "toolUse", "reasoningContent"))


def _has_own_data(block: object) -> bool:
    return bool(get(block, "data", "summary"))


def _is_bedrock_text(block: object) -> bool:
    return isinstance(block, dict) and block.keys() == {"text"}


def as_list(content: object) -> Sequence[object]:
    return content if isinstance(content, (list, tuple)) else [content]
