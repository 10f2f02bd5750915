"""Where a request of the OpenAI Agents SDK stands in its run, and what the SDK would do with a no-op."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from tripgate.activities.gate.sdk_responses import awaits_output, resumable_id
from tripgate.circuits.calls.slips import Framework, Slip
from tripgate.circuits.judging import judge, signatures
from tripgate.circuits.judging.fields import get, get_list, get_text

_MEMORY_PROMPT = "## Memory Writing Agent"  # Begins the prompts that write a sandbox agent's memory.


def is_agents_turn(request: object) -> bool:
    """False for those of the SDK's own agents."""
    first = next(iter(get_list(request, "input")), None)
    prompts = (get_text(request, "input"), get_text(first, "content"))
    instructions = get_text(request, "system_instructions")
    return _MEMORY_PROMPT not in instructions and not any(it.startswith(_MEMORY_PROMPT) for it in prompts)


def owes_tool_results(request: object) -> bool:
    """Whether it brings the results that a conversation at OpenAI is waiting for."""
    is_stored = get(request, "conversation_id", "previous_response_id")
    return bool(is_stored) and any(map(_is_result, get_list(request, "input")))


def may_be_empty(request: object) -> bool:
    return not _is_structured(request) and any(map(_is_result, get_list(request, "input")[-1:]))


def slip_of(request: object, result: object, signature: str) -> Slip:
    response = _finished(result)
    kinds = {get_text(item, "type") for item in get_list(response, "output")}
    is_stored = bool(get(request, "conversation_id")) and response is not None
    if is_stored and awaits_output(response):
        return Slip("must get it")
    framework: Framework = "gives up"
    if signature == signatures.BROKEN_TOOL_CALL and "function_call" in kinds:
        framework = "may repair"  # A `function_tool` tells the model. An `activity_as_tool` fails the run.
    elif signature in signatures.NOTHING_SAID and _is_structured(request) and (kinds or is_stored):
        framework = "repairs"  # With no item at all, the next request would not show that it follows a slip.
    items = get_list(request, "input")
    earlier = int(not get(request, "input")) if is_stored else _slips_in(items)
    return Slip(framework, earlier, can_repeat=not is_stored)


def stored_id(request: object, unusable: object) -> str | None:
    """The response from which `previous_response_id` can go on, if the model's turn is replaced."""
    return resumable_id(_finished(unusable)) or get_text(request, "previous_response_id") or None


def _finished(result: object) -> object:
    """The response in a model activity's result, or None if its stream stopped early."""
    if not isinstance(result, list):
        return result
    ends = (it for it in result if get(it, "type") in ("response.completed", "response.incomplete"))
    return get(next(ends, None), "response")


def _slips_in(items: Sequence[object]) -> int:
    """How many of the model's latest turns in a row were no-ops."""
    count = 0
    for is_result, group in groupby(reversed(items), _is_result):
        turn = list(group)
        if is_result:
            continue
        # Before the run's first turn come the user's words. Blank turns in a row have nothing between them.
        said = next((turn[:at] for at, item in enumerate(turn) if get(item, "role") == "user"), turn)
        if not said or judge({"object": "response", "status": "completed", "output": said}).kind != "noop":
            break
        count += 1 if any(get(it, "type") == "function_call" for it in said) else len(said)
        if len(said) < len(turn):
            break
    return count


def _is_result(item: object) -> bool:
    return get_text(item, "type").endswith(("_output", "_approval_response"))


def _is_structured(request: object) -> bool:
    return get(get(request, "output_schema"), "output_schema") is not None
