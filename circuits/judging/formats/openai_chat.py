"""OpenAI chat and text completions, and the servers that imitate them."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, is_sdk_object
from tripgate.circuits.judging.formats import gemini
from tripgate.circuits.judging.formats.error_body import judge_error
from tripgate.circuits.judging.reply import Reply, ToolCall
from tripgate.circuits.judging.verdict import noop, refused

_OBJECTS = ("chat.completion", "chat.completion.chunk", "text_completion")
# Gateways pass on the finish reason of the provider behind them.
_FILTERED = {"content_filter", "content_filtered", "guardrail_intervened", "sensitive"} | {
    reason.lower() for reason in gemini.FILTERED
}
_FAILED = ("error", "abort", "network_error", "insufficient_system_resource")
_REASONING_PARTS = ("thinking", "reasoning", "redacted_thinking")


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


def read(output: object) -> list[Reply]:
    if error := get(output, "error"):
        return [Reply(settled=judge_error(error))]
    if get_text(output, "role"):
        return [_read_choice({"message": output}, None)]
    choices = get_list(output, "choices")
    if not choices and any(map(_was_filtered, get_list(output, "prompt_filter_results"))):
        return [Reply(settled=refused(signatures.CONTENT_FILTERED))]
    return [_read_choice(choice, get(output, "usage")) for choice in choices]


def _read_choice(choice: object, usage: object) -> Reply:
    message = get(choice, "message", "delta")
    reasons = {get_text(choice, name).lower() for name in ("finish_reason", "native_finish_reason")}
    reply = Reply(
        texts=[get_text(choice, "text")],
        reasoned=any(get(message, name) for name in ("reasoning_content", "reasoning", "reasoning_details"))
        or bool(get(get(usage, "completion_tokens_details"), "reasoning_tokens")),
        cut_off=not reasons.isdisjoint(("length", "model_length", "max_tokens")),
        promised_call=not reasons.isdisjoint(("tool_calls", "function_call", "malformed_function_call")),
        completion_tokens=get(usage, "completion_tokens"),
    )
    _read_content(message, reply)
    _read_calls(message, reply)
    if get_text(message, "refusal").strip() or "refusal" in reasons:
        reply.settled = refused(signatures.REFUSED)
    elif reasons & _FILTERED or (_was_filtered(choice) and not any(reply.texts)):
        reply.settled = refused(signatures.CONTENT_FILTERED)
    elif error := get(choice, "error"):
        reply.settled = judge_error(error)
    elif not reasons.isdisjoint(_FAILED):
        reply.settled = noop(signatures.ERROR_IN_RESPONSE)
    return reply


def _read_content(message: object, reply: Reply) -> None:
    content = get(message, "content")
    if isinstance(content, str):
        reply.texts.append(content)
    elif content and not isinstance(content, (list, tuple)):
        reply.media.append(content)
    for part in get_list(message, "content"):
        kind = get_text(part, "type")
        if isinstance(part, str):
            reply.texts.append(part)
        elif kind in _REASONING_PARTS:
            reply.reasoned = True
        elif kind == "refusal":
            reply.settled = refused(signatures.REFUSED)
        elif kind in ("text", "output_text", ""):
            reply.texts.append(get_text(part, "text"))
        else:
            reply.media.append(part)
    audio = get(message, "audio")
    if get(audio, "data"):
        reply.media.append(audio)
    if not any(reply.texts):
        reply.texts.append(get_text(audio, "transcript"))
    reply.media.extend(get_list(message, "images"))


def _read_calls(message: object, reply: Reply) -> None:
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
