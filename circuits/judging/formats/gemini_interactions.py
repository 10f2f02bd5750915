"""Gemini's Interactions API."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import first, get, get_list, get_text, has, is_sdk_object
from tripgate.circuits.judging.formats import blocks
from tripgate.circuits.judging.formats.error_body import judge_error
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import refused


def matches(output: object) -> bool:
    return is_sdk_object(output, "google", "Interaction") or (
        get_text(output, "object") == "interaction" and has(output, "status")
    )


def read(output: object) -> list[ModelReply]:
    status = get_text(output, "status")
    steps = get_list(output, "steps", "outputs")
    # A stored interaction lists the turns before this one too.
    start = max((at for at, step in enumerate(steps) if get_text(step, "type") == "user_input"), default=-1)
    reply = ModelReply(
        cut_off=status in ("incomplete", "budget_exceeded"),
        unfinished=status in ("queued", "in_progress", "requires_action"),
        completion_tokens=get(get(output, "usage"), "total_output_tokens"),
    )
    for step in steps[start + 1 :]:
        kind = get_text(step, "type")
        if kind == "model_output":
            blocks.read_content(get(step, "content"), reply)
        elif kind == "thought":
            reply.reasoned = True
        elif not _is_preparation(kind):
            blocks.read_content([step], reply)
    if status == "cancelled":
        reply.settled = refused(signatures.CANCELLED)
    elif status == "failed":
        reply.settled = judge_error(get(output, "error") or first(output, "errors"))
    return [reply]


def _is_preparation(kind: str) -> bool:
    """The server's own steps towards an answer give the caller nothing."""
    return kind.endswith(("_call", "_result", "_input")) and kind not in (
        "function_call",
        "code_execution_result",
    )
