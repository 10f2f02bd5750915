"""temporalio-strands-agents. Its two model activities return Bedrock's stream events, whichever model ran."""

from __future__ import annotations

import copy
import json
import uuid
from collections.abc import Callable
from typing import Any

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.activities.integrations.fallback_text import as_data, as_text, parsed
from tripgate.circuits.judging.fields import get, get_list, get_text

_MODULES = ("temporalio.strands_agents._model_activity", "temporalio.contrib.strands._model_activity")
_OUTPUT_TOOL = "StructuredOutputTool"  # Only its description tells it from the agent's own tools.


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if get(function, "__module__") not in _MODULES:
        return None
    return Adapter(
        lambda events: events or None, _result_for, _model_of, _with_model, may_be_empty=_has_spoken
    )


def _has_spoken(arguments: Arguments) -> bool:
    """Whether the request only hands back the result of a tool that the model called with words of its own."""
    if len(messages := arguments[0].messages) < 2:
        return False
    said, returned = (get_list(message, "content") for message in messages[-2:])
    return any(get(it, "toolResult") for it in returned) and any(get_text(it, "text").strip() for it in said)


def _model_of(arguments: Arguments) -> str | None:
    return get_text(arguments[0], "model_name") or None


def _with_model(arguments: Arguments, model: str) -> Arguments:
    copied = copy.deepcopy(list(arguments))
    copied[0].model_name = model
    return copied


def _result_for(value: object, arguments: Arguments) -> object:
    if isinstance(value, list) and any(get(event, "messageStop") for event in value):
        return value
    tools = get_list(arguments[0], "tool_specs")
    spec = next((it for it in tools if _OUTPUT_TOOL in get_text(it, "description")), None)
    if spec is None:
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
    results = [
        get(block, "toolResult") for message in messages[-1:] for block in get_list(message, "content")
    ]
    return any(
        get_text(result, "toolUseId").startswith(FALLBACK_MODEL) and get(result, "status") == "error"
        for result in results
    )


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
