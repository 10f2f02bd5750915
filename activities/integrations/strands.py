"""temporalio-strands-agents. Its two model activities return Bedrock's stream events, whichever model ran."""

from __future__ import annotations

import copy
import json
import uuid
from collections.abc import Callable
from typing import Any

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.activities.integrations.fallback_text import as_data, as_text, parsed
from tripgate.circuits.calls.slips import Slip
from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text

_MODULES = ("temporalio.strands_agents._model_activity", "temporalio.contrib.strands._model_activity")
_OUTPUT_TOOL = "StructuredOutputTool"  # Only its description tells it from the agent's own tools.
_SUMMARY_PROMPT = "Please summarize this conversation."


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if get(function, "__module__") not in _MODULES:
        return None
    return Adapter(
        lambda events: events or None,
        _result_for,
        _model_of,
        _with_model,
        is_gated=_is_agents_turn,
        may_be_empty=_may_be_empty,
        slip_of=_slip_of,
    )


def _is_agents_turn(arguments: Arguments) -> bool:
    """Summaries and memories are asked for with no state, except by an agent that the user gave for summaries."""
    request = arguments[0]
    return bool(request.invocation_state) and _SUMMARY_PROMPT not in _blocks(request.messages[-1:], "text")


def _may_be_empty(arguments: Arguments) -> bool:
    request = arguments[0]
    return _output_tool(request) is None and bool(_blocks(request.messages[-1:], "toolResult"))


def _slip_of(arguments: Arguments, events: Any, signature: str) -> Slip:
    request, starts = arguments[0], (get(get(event, "contentBlockStart"), "start") for event in events or ())
    if signature == signatures.BROKEN_TOOL_CALL and any(get(start, "toolUse") for start in starts):
        # Strands calls the tool with no arguments. Only a tool that needs some sends the model an error.
        return Slip("may repair", _broken_calls_in(request.messages))
    # When a turn ends with no structured output, Strands forces its tool, once.
    is_forced = request.tool_choice is not None
    if signature in signatures.NOTHING_SAID and _output_tool(request) and not is_forced:
        return Slip("may repair")
    return Slip(earlier=int(is_forced))


def _broken_calls_in(messages: list[Any]) -> int:
    """How many of the model's latest turns in a row called a tool with no arguments, and got an error."""
    count = 0
    for end in range(len(messages), 1, -2):
        turn = messages[end - 2 : end]
        failed = {get(it, "toolUseId") for it in _blocks(turn, "toolResult") if get(it, "status") == "error"}
        if not any(
            get(it, "toolUseId") in failed and not get(it, "input") for it in _blocks(turn, "toolUse")
        ):
            break
        count += 1
    return count


def _output_tool(request: object) -> object:
    tools = get_list(request, "tool_specs")
    return next((it for it in tools if _OUTPUT_TOOL in get_text(it, "description")), None)


def _model_of(arguments: Arguments) -> str | None:
    return get_text(arguments[0], "model_name") or None


def _with_model(arguments: Arguments, model: str) -> Arguments:
    copied = copy.deepcopy(list(arguments))
    copied[0].model_name = model
    return copied


def _result_for(value: object, arguments: Arguments) -> object:
    if isinstance(value, list) and any(get(event, "messageStop") for event in value):
        return value
    if (spec := _output_tool(arguments[0])) is None:
        return _events({}, {"text": as_text(value, arguments)}, "end_turn")
    tool, data = get_text(spec, "name"), as_data(value, arguments)
    fields = next(iter(parsed(data)), data)
    # Strands simplifies the types in this schema, so only its names can be relied on.
    required = get_list(get(get(spec, "inputSchema"), "json"), "required")
    is_whole = isinstance(fields, dict) and all(name in fields for name in required)
    # It hands any other misfit back to the model, and the same fallback would answer for ever.
    if not is_whole or _rejects_a_fallback(arguments[0].messages):
        raise TypeError(f"the agent's output is a {tool}, and this {type(value).__name__} does not fit it")
    call = {"name": tool, "toolUseId": f"{FALLBACK_MODEL}-{uuid.uuid4().hex[:16]}"}
    return _events({"toolUse": call}, {"toolUse": {"input": json.dumps(fields)}}, "tool_use")


def _rejects_a_fallback(messages: list[Any]) -> bool:
    return any(
        get_text(result, "toolUseId").startswith(FALLBACK_MODEL) and get(result, "status") == "error"
        for result in _blocks(messages[-1:], "toolResult")
    )


def _blocks(messages: list[Any], kind: str) -> list[object]:
    return [found for message in messages for it in get_list(message, "content") if (found := get(it, kind))]


def _events(start: object, delta: object, stop_reason: str) -> list[dict[str, Any]]:
    usage = {"inputTokens": 0, "outputTokens": 0, "totalTokens": 0}
    return [
        {"messageStart": {"role": "assistant"}},
        {"contentBlockStart": {"start": start}},
        {"contentBlockDelta": {"delta": delta}},
        {"contentBlockStop": {}},
        {"messageStop": {"stopReason": stop_reason}},
        {"metadata": {"usage": usage, "metrics": {"latencyMs": 0}}},
    ]
