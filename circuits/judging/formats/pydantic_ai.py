"""pydantic-ai's `ModelResponse`, which is what its Temporal model activities return."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import noop, refused

_SETTLED_BY_FINISH_REASON = {
    "content_filter": refused(signatures.CONTENT_FILTERED),
    "error": noop(signatures.ERROR_IN_RESPONSE),
}
# The server's own steps towards an answer. They give the caller nothing.
_PREPARATION = ("builtin-tool-call", "builtin-tool-return")


def matches(output: object) -> bool:
    return get_text(output, "kind") == "response" and has(output, "parts") and has(output, "model_name")


def read(output: object) -> list[ModelReply]:
    reason = get_text(output, "finish_reason")
    reply = ModelReply(
        cut_off=reason == "length",
        promised_call=reason == "tool_call",
        unfinished=get_text(output, "state") == "suspended",
        completion_tokens=get(get(output, "usage"), "output_tokens"),
        settled=_SETTLED_BY_FINISH_REASON.get(reason),
    )
    for part in get_list(output, "parts"):
        kind = get_text(part, "part_kind")
        if kind == "text":
            reply.texts.append(get_text(part, "content"))
        elif kind == "thinking":
            reply.reasoned = True
        elif kind == "tool-call":
            reply.add_call(get_text(part, "tool_name"), get(part, "args"))
        elif kind not in _PREPARATION:
            reply.media.append(part)
    return [reply]
