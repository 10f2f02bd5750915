"""Where a request of pydantic-ai stands in its agent's run, and what the framework would do with a no-op."""

from __future__ import annotations

from tripgate.circuits.calls.slips import Slip
from tripgate.circuits.judging import judge, signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has

_CHAINED = "openai_previous_response_id"


def is_agents_turn(request: object) -> bool:
    """False for a request that a compaction hook wrote. An agent stamps its own with the time and the run."""
    last = get_list(request, "messages")[-1:]
    return all(get(message, "timestamp", "run_id") or not has(message, "run_id") for message in last)


def owes_tool_results(request: object) -> bool:
    """Whether it brings the results that a conversation at OpenAI is waiting for."""
    last = next(iter(get_list(request, "messages")[-2:]), None)
    is_stored = _conversation_of(last) or get(get(request, "model_settings"), _CHAINED)
    return bool(is_stored) and _calls_a_tool(last)


def may_be_empty(agent: object, request: object) -> bool:
    return _allows_none(agent) and any(
        get(part, "part_kind") == "tool-return" for part in _last_parts(request)
    )


def slip_of(agent: object, request: object, response: object, signature: str) -> Slip:
    if signature == signatures.BROKEN_TOOL_CALL and _calls_a_tool(response):
        repairs = _has_tool_retries(request)
    elif signature in signatures.NOTHING_SAID and get(response, "finish_reason") != "length":
        repairs = not _allows_none(agent) and _has_output_retries(agent, request)
    else:
        repairs = False
    is_stored = bool(_conversation_of(response))
    if is_stored and _calls_a_tool(response):
        return Slip("must get it")
    return Slip("repairs" if repairs else "gives up", _slips_before(request), can_repeat=not is_stored)


def stored_id(request: object, unusable: object) -> str | None:
    """The response from which `openai_previous_response_id` can go on, if the model's turn is replaced."""
    chained = get_text(get(request, "model_settings"), _CHAINED)
    own = "" if _calls_a_tool(unusable) else get_text(unusable, "provider_response_id")
    return own or (chained if chained != "auto" else None) or None


def _allows_none(agent: object) -> bool:
    return get(get(agent, "_output_schema"), "allows_none") is True


def _has_tool_retries(request: object) -> bool:
    """A tool's count starts again once it has run, so only the latest results matter."""
    retried = [part for part in _last_parts(request) if get(part, "outcome") == "retried"]
    if not retried:
        return get(get(request, "serialized_run_context"), "max_retries") != 0
    counts = [get(part, "retry") for part in retried]
    return all(_is_below(get(count, "attempt"), get(count, "max_retries")) for count in counts)


def _has_output_retries(agent: object, request: object) -> bool:
    """A request shows only the limit for tools, which `retries=N` on the agent or the run makes that for outputs."""
    context, own = get(request, "serialized_run_context"), get(agent, "_max_output_retries")
    is_one_limit = own == get(agent, "_max_tool_retries")
    return _is_below(get(context, "retry"), get(context, "max_retries") if is_one_limit else own)


def _is_below(used: object, allowed: object) -> bool:
    return isinstance(used, int) and isinstance(allowed, int) and used < allowed


def _slips_before(request: object) -> int:
    """How many responses in a row were no-ops, since the user last spoke."""
    count = 0
    for message in reversed(get_list(request, "messages")):
        if any(get(part, "part_kind") == "user-prompt" for part in get_list(message, "parts")):
            break
        if get(message, "kind") == "response":
            if judge(message).kind != "noop":
                break
            count += 1
    return count


def _last_parts(request: object) -> list[object]:
    return [part for message in get_list(request, "messages")[-1:] for part in get_list(message, "parts")]


def _calls_a_tool(response: object) -> bool:
    return any(get(part, "part_kind") == "tool-call" for part in get_list(response, "parts"))


def _conversation_of(response: object) -> str:
    return get_text(get(response, "provider_details"), "conversation_id")
