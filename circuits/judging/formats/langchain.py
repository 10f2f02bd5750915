"""LangChain's AI messages, as objects and in each dumped form, and the results that hold them."""

from collections.abc import Mapping, Sequence

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, holds_only, is_sdk_object
from tripgate.circuits.judging.formats import blocks, endings, openai_chat
from tripgate.circuits.judging.formats.error_body import judge_error
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import noop, refused

_TYPES = ("ai", "AIMessageChunk")
_KEYS = frozenset({
    "type", "content", "additional_kwargs", "response_metadata", "name", "id", "example", "tool_calls",
    "invalid_tool_calls", "tool_call_chunks", "usage_metadata", "chunk_position",
})  # fmt: skip
_REASONS = ("finish_reason", "native_finish_reason", "stop_reason", "stopReason", "done_reason", "status")
_PLAIN_ENDS = ("finish_reason", "stop_reason", "stopReason")
_UNBLOCKED = ("", "0", "BLOCK_REASON_UNSPECIFIED", "BLOCKED_REASON_UNSPECIFIED")


def matches(output: object) -> bool:
    if has(output, "parsing_error"):
        return has(output, "parsed") and as_message(get(output, "raw")) is not None
    output = _unwrapped(output)
    if has(output, "llm_output"):
        return has(output, "generations") and all(map(_is_generation, _generations(output)))
    return as_message(output) is not None or _is_generation(output)


def read(output: object) -> list[ModelReply]:
    if has(output, "parsing_error"):
        return [_read_structured(output)]
    if (message := as_message(output)) is not None:
        return [read_message(message)]
    output = _unwrapped(output)
    return [_read_generation(it) for it in (_generations(output) if has(output, "llm_output") else [output])]


def as_message(output: object) -> object:
    """The object or dict that has an AI message's fields, or None."""
    if is_sdk_object(output, "langchain_core", "AIMessage"):
        return output
    inner = _unwrapped(output)
    if inner is not output and get_list(output, "id")[-1] in ("AIMessage", "AIMessageChunk"):
        return inner
    if get_text(output, "type") not in _TYPES:
        return None
    if has(data := get(output, "data"), "additional_kwargs"):  # From `messages_to_dict`.
        return data
    is_dump = has(output, "additional_kwargs") and has(output, "response_metadata")
    return output if has(output, "content") and (is_dump or holds_only(output, _KEYS)) else None


def read_message(message: object, info: object = None) -> ModelReply:
    extras, metadata = get(message, "additional_kwargs"), get(message, "response_metadata")
    usage = get(message, "usage_metadata")
    reasons = [get_text(source, name) for source in (metadata, info, extras) for name in _REASONS]
    reasons.append(get_text(get(metadata, "incomplete_details"), "reason"))
    reply = ModelReply(
        reasoned=bool(get(extras, "reasoning_content", "reasoning"))
        or bool(get(get(usage, "output_token_details"), "reasoning")),
        cut_off=endings.is_cut_off(*reasons),
        completion_tokens=get(usage, "output_tokens"),
    )
    calls, invalid = get_list(message, "tool_calls"), get_list(message, "invalid_tool_calls")
    content = get(message, "content")
    blocks.read_content(content, reply, with_calls=not (calls or invalid))
    for call in calls:
        reply.add_call(get_text(call, "name"), get(call, "args"))
    if not calls:
        openai_chat.read_calls(extras, reply)
    # LangChain completes the JSON of a call that was cut off, so its arguments look whole.
    if invalid or (calls and reply.cut_off and not _ends_in_text(content)):
        reply.break_call()
    reply.media.extend(it for name in ("audio", "images", "tool_outputs") if (it := get(extras, name)))
    blocked = get(get(metadata, "prompt_feedback"), "block_reason")
    if get_text(extras, "refusal").strip():
        reply.settled = refused(signatures.REFUSED)
    elif blocked and str(getattr(blocked, "name", blocked)) not in _UNBLOCKED:
        reply.settled = refused(signatures.CONTENT_FILTERED)
    return _with_error(endings.end(reply, *reasons, trace=get(metadata, "trace")), get(metadata, "error"))


def _with_error(reply: ModelReply, error: object) -> ModelReply:
    if get_text(error, "message"):
        reply.settled = judge_error(error)
    return reply


def _ends_in_text(content: object) -> bool:
    return isinstance(content, list) and bool(content) and get_text(content[-1], "type") == "text"


def _unwrapped(output: object) -> object:
    """The fields inside what `dumpd` makes."""
    fields = get(output, "kwargs") if has(output, "lc") else None
    return fields if isinstance(fields, Mapping) and get_list(output, "id") else output


def _generations(result: object) -> Sequence[object]:
    """An LLMResult has a list of them for each prompt."""
    members = get_list(result, "generations")
    return [_unwrapped(it) for member in members for it in (member if isinstance(member, list) else [member])]


def _is_generation(output: object) -> bool:
    kind = get_text(output, "type")
    if kind in ("ChatGeneration", "ChatGenerationChunk"):
        return as_message(get(output, "message")) is not None
    return (
        kind in ("Generation", "GenerationChunk") and has(output, "text") and has(output, "generation_info")
    )


def _read_generation(generation: object) -> ModelReply:
    message = as_message(get(generation, "message")) or {"content": get_text(generation, "text")}
    info = get(generation, "generation_info")
    reply = read_message(message, info)
    if has(message, "response_metadata") and not has(message, "tool_calls"):
        # A result's `model_dump` leaves its messages' tool calls out, so only the ending can rule one out.
        said = {
            get_text(it, name) for it in (get(message, "response_metadata"), info) for name in _PLAIN_ENDS
        }
        reply.unfinished = not (reply.cut_off or said & {"stop", "end_turn"})
    return reply


def _read_structured(output: object) -> ModelReply:
    """What `with_structured_output(..., include_raw=True)` returns."""
    reply = read_message(as_message(get(output, "raw")))
    if reply.settled:
        return reply
    if (parsed := get(output, "parsed")) is not None:
        reply.parsed = parsed or None
    elif get(output, "parsing_error") is not None and (reply.calls or "".join(reply.texts).strip()):
        reply.settled = noop(signatures.SCHEMA_MISMATCH)
    elif not reply.calls and "".join(reply.texts).strip() not in ("", "null"):
        reply.settled = noop(signatures.JSON_PARSE_EMPTY)
    return reply
