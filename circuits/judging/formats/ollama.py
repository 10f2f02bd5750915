"""Ollama's own chat and generate APIs."""

from tripgate.circuits.judging.fields import get, get_list, get_text, has, is_sdk_object
from tripgate.circuits.judging.formats.error_body import judge_error
from tripgate.circuits.judging.reply import ModelReply


def matches(output: object) -> bool:
    if is_sdk_object(output, "ollama", "ChatResponse", "GenerateResponse"):
        return True
    if not isinstance(get(output, "done"), bool):
        return False
    has_metrics = has(output, "done_reason") or has(output, "eval_count")
    if has(get(output, "message"), "role"):
        return has_metrics or has(output, "model")
    return has(output, "response") and (has_metrics or (has(output, "model") and has(output, "created_at")))


def read(output: object) -> list[ModelReply]:
    if error := get(output, "error"):
        return [ModelReply(settled=judge_error(error))]
    message = get(output, "message")
    reply = ModelReply(
        texts=[get_text(message, "content"), get_text(output, "response")],
        media=[image for image in (*get_list(message, "images"), get(output, "image")) if image],
        reasoned=bool(get(message, "thinking") or get(output, "thinking")),
        cut_off=get_text(output, "done_reason") == "length",
        completion_tokens=get(output, "eval_count"),
    )
    for call in get_list(message, "tool_calls"):
        function = get(call, "function")
        reply.add_call(get_text(function, "name"), get(function, "arguments"))
    return [reply]
