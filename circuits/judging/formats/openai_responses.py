"""OpenAI's Responses API, and the OpenAI Agents SDK's `ModelResponse`, which holds the same items."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, is_sdk_object
from tripgate.circuits.judging.formats.error_body import judge_error
from tripgate.circuits.judging.reply import ModelReply, ToolCall
from tripgate.circuits.judging.verdict import refused

_CALLER_TOOLS = frozenset(
    {"computer_call", "local_shell_call", "shell_call", "apply_patch_call", "mcp_approval_request"}
)
# The server's own steps towards an answer. They give the caller nothing.
_PREPARATION = frozenset({
    "web_search_call", "file_search_call", "mcp_list_tools", "tool_search_output", "additional_tools",
    "reasoning_deadline", "current_time_reminder", "clock_call", "clock_call_output", "configuration_update",
    "video_metadata_call", "video_metadata_call_output", "video_read_call", "video_read_call_output",
})  # fmt: skip


def matches(output: object) -> bool:
    if is_sdk_object(output, "openai", "Response") or is_sdk_object(output, "agents", "ModelResponse"):
        return True
    if get_text(output, "object") == "response":
        return has(output, "output") or has(output, "status")
    if not (has(output, "output") and get_text(output, "id").startswith("resp_")):
        return False
    items = get(output, "output")
    return not items or (isinstance(items, list) and has(items[0], "type"))


def read(output: object) -> list[ModelReply]:
    status, usage = get_text(output, "status"), get(output, "usage")
    reason = get_text(get(output, "incomplete_details"), "reason")
    reply = ModelReply(
        reasoned=bool(get(get(usage, "output_tokens_details"), "reasoning_tokens")),
        cut_off=status == "incomplete",
        unfinished=status in ("queued", "in_progress") or reason == "steered",
        completion_tokens=get(usage, "output_tokens"),
    )
    items = get_list(output, "output")
    has_final_answer = any(get_text(item, "phase") == "final_answer" for item in items)
    for item in items:
        if not (has_final_answer and get_text(item, "phase") == "commentary"):
            _read_item(item, reply)
    if reason == "content_filter":
        reply.settled = refused(signatures.CONTENT_FILTERED)
    elif status == "cancelled":
        reply.settled = refused(signatures.CANCELLED)
    elif status == "failed" or get(output, "error"):
        reply.settled = judge_error(get(output, "error"))
    return [reply]


def _read_item(item: object, reply: ModelReply) -> None:
    kind, status = get_text(item, "type"), get_text(item, "status")
    if kind == "message":
        earlier = len(reply.texts)
        _read_message(item, reply)
        reply.messages.append("".join(reply.texts[earlier:]))
    elif kind == "reasoning":
        reply.reasoned = True
    elif kind in ("function_call", "custom_tool_call") or kind in _CALLER_TOOLS:
        _read_call(kind, status, item, reply)
    elif kind == "tool_search_call":
        if get_text(item, "execution") == "client":
            _read_call(kind, status, item, reply)
    elif kind == "image_generation_call":
        if get(item, "result"):
            reply.media.append(item)
        elif (error := get(item, "error")) and (verdict := judge_error(error)).kind == "refused":
            reply.settled = verdict
    elif kind and kind not in _PREPARATION and status not in ("failed", "incomplete"):
        reply.media.append(item)


def _read_message(item: object, reply: ModelReply) -> None:
    reply.texts.append(get_text(item, "content"))
    for part in get_list(item, "content"):
        kind = get_text(part, "type")
        if kind == "refusal":
            reply.settled = refused(signatures.REFUSED)
        elif kind == "reasoning_text":
            reply.reasoned = True
        elif kind in ("output_text", "text", ""):
            reply.texts.append(get_text(part, "text"))
        else:
            reply.media.append(part)


def _read_call(kind: str, status: str, item: object, reply: ModelReply) -> None:
    if status == "in_progress" and reply.unfinished:
        return
    if status == "incomplete":
        reply.break_call()
    elif kind == "function_call":
        reply.add_call(get_text(item, "name"), get(item, "arguments"))
    else:
        arguments = get(item, "input", "action", "actions", "operation", "arguments")
        reply.calls.append(ToolCall(get_text(item, "name") or kind, arguments))
