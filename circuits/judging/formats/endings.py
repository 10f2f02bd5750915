"""What a reason for stopping means. Gateways and frameworks pass on any provider's word for it."""

import re
from collections.abc import Mapping

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.formats import gemini
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import noop, refused

_CUT_OFF = frozenset({
    "length", "model_length", "max_tokens", "maximum_tokens", "max_output_tokens", "token_limit", "limit",
    "model_context_window_exceeded",
})  # fmt: skip
_CALLING = frozenset(
    {"tool_calls", "tool_call", "tool_use", "function_call", "malformed_function_call", "malformed_tool_use"}
)
_UNFINISHED = frozenset({"pause_turn", "compaction", "server_timeout", "queued", "in_progress"})
_FILTERED = frozenset(
    {"content_filter", "content_filtered", "guardrail_intervened", "sensitive", "error_toxic"}
    | {reason.lower() for reason in gemini.FILTERED}
)
_TOO_LONG = frozenset({"model_context_window_exceeded", "error_limit"})
_FAILED = frozenset({
    "error", "abort", "network_error", "insufficient_system_resource", "failed", "timeout",
    "malformed_response", "malformed_model_output",
})  # fmt: skip
_MASK = re.compile(r"\{[A-Z][A-Z_]{1,60}\}")
_TRACE_DEPTH = 10


def end(reply: ModelReply, *reasons: str, trace: object = None) -> ModelReply:
    """Finish a reply whose content has been read. `trace` is that of a Bedrock guardrail."""
    said = {reason.lower() for reason in reasons}
    if "guardrail_intervened" in said and only_masked(reply, trace):
        said -= _FILTERED
    reply.cut_off |= bool(said & _CUT_OFF)
    reply.promised_call |= bool(said & _CALLING)
    reply.unfinished |= bool(said & _UNFINISHED)
    if "refusal" in said:
        reply.settled = refused(signatures.REFUSED)
    elif reply.settled and reply.settled.kind == "refused":
        pass
    elif said & _FILTERED:
        reply.settled = refused(signatures.CONTENT_FILTERED)
    elif said & _TOO_LONG and not (any(reply.texts) or reply.calls or reply.reasoned or reply.settled):
        reply.settled = refused(signatures.PROMPT_TOO_LONG)
    elif "schema_enforcement_failed" in said:
        reply.settled = noop(signatures.SCHEMA_MISMATCH)
    elif said & _FAILED and not (reply.settled and reply.settled.provider_error):
        reply.settled = noop(signatures.ERROR_IN_RESPONSE)
    return reply


def is_cut_off(*reasons: str) -> bool:
    return any(reason.lower() in _CUT_OFF for reason in reasons)


def only_masked(reply: ModelReply, trace: object) -> bool:
    """Bedrock gives one stop reason for blocking and for masking. Without a trace, a mask such as {NAME} tells."""
    if actions := guardrail_actions(trace):
        return "BLOCKED" not in actions
    return _MASK.search("".join(reply.texts)) is not None


def guardrail_actions(trace: object) -> set[str]:
    actions: set[str] = set()
    level = [trace]
    for _ in range(_TRACE_DEPTH):
        below: dict[int, object] = {}
        for node in level:
            if isinstance(node, Mapping):
                if node.get("action") in ("BLOCKED", "ANONYMIZED"):
                    actions.add(node["action"])
                below.update((id(member), member) for member in node.values())
            elif isinstance(node, list):
                below.update((id(member), member) for member in node)
        level = list(below.values())
    return actions
