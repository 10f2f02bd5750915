"""OpenAI chat and text completions, and the servers that imitate them."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, is_sdk_object
from tripgate.circuits.judging.formats import blocks, endings
from tripgate.circuits.judging.formats.error_body import judge_error
from tripgate.circuits.judging.reply import ModelReply, ToolCall
from tripgate.circuits.judging.verdict import refused

_OBJECTS = ("chat.completion", "chat.completion.chunk", "text_completion")
REASONING = (
    "reasoning_content",
    "reasoning",
    "reasoning_details",
    "thinking",
    "thinking_blocks",
    "tool_plan",
)


def matches(output: object) -> bool:
    if get_text(output, "object") in _OBJECTS or is_sdk_object(
        output, "openai", "ChatCompletion", "ChatCompletionMessage"
    ):
        return True
    if choices := get_list(output, "choices"):
        message = get(choices[0], "message")
        return has(choices[0], "finish_reason") or has(message, "role") or has(message, "content")
    return has(output, "choices") and (
        has(get(output, "usage"), "prompt_tokens")
        or has(output, "prompt_filter_results")
        or (has(output, "model") and (has(output, "id") or has(output, "created")))
    )


def read(output: object) -> list[ModelReply]:
    if error := get(output, "error"):
        return [ModelReply(settled=judge_error(error))]
    if get_text(output, "role"):
        return [read_choice({"message": output}, None)]
    choices = get_list(output, "choices")
    if not choices and any(map(_was_filtered, get_list(output, "prompt_filter_results"))):
        return [ModelReply(settled=refused(signatures.CONTENT_FILTERED))]
    return [read_choice(choice, get(output, "usage")) for choice in choices]


def read_choice(choice: object, usage: object) -> ModelReply:
    message = get(choice, "message", "delta")
    reasons = (
        get_text(choice, "finish_reason"),
        get_text(choice, "native_finish_reason"),
        get_text(get(choice, "provider_specific_fields"), "native_finish_reason"),  # LiteLLM's.
    )
    reply = ModelReply(
        texts=[get_text(choice, "text")],
        reasoned=any(get(message, name) for name in REASONING)
        or bool(get(get(usage, "completion_tokens_details"), "reasoning_tokens")),
        cut_off=endings.is_cut_off(*reasons),
        completion_tokens=get(usage, "completion_tokens"),
    )
    _read_content(message, reply)
    read_calls(message, reply)
    endings.end(reply, *reasons)
    if get_text(message, "refusal").strip():
        reply.settled = refused(signatures.REFUSED)
    elif reply.settled and reply.settled.kind == "refused":
        pass
    elif _was_filtered(choice) and not any(reply.texts):
        reply.settled = refused(signatures.CONTENT_FILTERED)
    elif error := get(choice, "error"):
        reply.settled = judge_error(error)
    return reply


def _read_content(message: object, reply: ModelReply) -> None:
    content, has_calls = get(message, "content"), bool(get_list(message, "tool_calls"))
    if isinstance(content, dict) and content and not has_calls:  # In JSON mode, some servers parse it.
        reply.parsed = content
    else:
        blocks.read_content(content, reply, with_calls=not has_calls)
    audio = get(message, "audio")
    if get(audio, "data"):
        reply.media.append(audio)
    if not any(reply.texts):
        reply.texts.append(get_text(audio, "transcript"))
    reply.media.extend(get_list(message, "images"))


def read_calls(message: object, reply: ModelReply) -> None:
    for call in get_list(message, "tool_calls"):
        custom, function = get(call, "custom"), get(call, "function")
        if name := get_text(custom, "name"):
            reply.calls.append(ToolCall(name, get_text(custom, "input")))
        else:
            reply.add_call(get_text(function, "name"), get(function, "arguments"))
    # Some servers fill this field with blanks on every message.
    legacy = get(message, "function_call")
    if get(legacy, "name") or get(legacy, "arguments"):
        reply.add_call(get_text(legacy, "name"), get(legacy, "arguments"))


def _was_filtered(annotated: object) -> bool:
    results = get(annotated, "content_filter_results")
    return isinstance(results, dict) and any(get(result, "filtered") is True for result in results.values())
