"""temporalio-google-adk. Its two model activities return a list of `LlmResponse`, whichever model made them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, get_args

from tripgate.activities.gate.adapter import FALLBACK_MODEL, PASS, Adapter, Arguments, plain_slip
from tripgate.activities.integrations.gemini_content import (
    asks_for_text,
    ends_with_tool_results,
    schema_of,
    turn_for,
)
from tripgate.circuits.judging.fields import get, get_list, get_text

_MODULES = ("temporalio.google_adk._model", "temporalio.contrib.google_adk_agents._model")
_OUTPUT_TOOL = "set_model_response"  # It carries the output schema of an agent that also has tools.
_LOOP_TOOL = "exit_loop"
_BLOCKED_PROMPT = frozenset(
    {"SAFETY", "OTHER", "BLOCKLIST", "PROHIBITED_CONTENT", "IMAGE_SAFETY", "MODEL_ARMOR", "JAILBREAK"}
)


def adapter_for(name: str, function: Callable[..., Any], returns: Any) -> Adapter | None:
    if get(function, "__module__") not in _MODULES:
        return None
    return Adapter(
        _answer,
        partial(_result_for, get_args(returns)[0]),
        _model_of,
        _with_model,
        _is_gated,
        may_be_empty=_may_be_empty,
        slip_of=plain_slip,
        linked=_linked,
        edits_request=True,
    )


def _may_be_empty(arguments: Arguments) -> bool:
    request = _request(arguments)
    is_structured = schema_of(request.config) is not None or _tool(request.config, _OUTPUT_TOOL)
    return not is_structured and ends_with_tool_results(request.contents)


def _linked(responses: list[Any], arguments: Arguments, unusable: Any) -> object:
    """With the Interactions API, ADK goes on from the latest response that has an id."""
    stored = _last(unusable or (), "interaction_id")
    if not stored or any(get(part, "function_call") for part in _parts(unusable)):
        return responses
    return [*responses[:-1], responses[-1].model_copy(update={"interaction_id": stored})]


def _request(arguments: Arguments) -> Any:
    """The streaming activity takes its request inside a record."""
    return get(arguments[0], "llm_request") or arguments[0]


def _model_of(arguments: Arguments) -> str | None:
    return get_text(_request(arguments), "model") or None


def _is_gated(arguments: Arguments) -> bool:
    request = _request(arguments)
    # Compaction and ADK's other own calls name no agent.
    is_agents_turn = get(request.config.labels, "adk_agent_name") is not None
    owes_tool_results = get(request, "previous_interaction_id") and ends_with_tool_results(request.contents)
    return is_agents_turn and not owes_tool_results and asks_for_text(request.model or "", request.config)


def _with_model(arguments: Arguments, model: str) -> Arguments:
    copied = copy.deepcopy(list(arguments))
    request = _request(copied)
    if model != request.model:
        if request.config.cached_content:
            raise TypeError("part of the request is in a context cache of the first model")
        request.model = model
        request.cache_config = request.cache_metadata = None
    return copied


def _answer(responses: Sequence[Any]) -> object:
    """The Gemini response that ADK took apart."""
    if any(response.interrupted for response in responses):
        return PASS
    reason = _last(responses, "finish_reason")
    # A complete response repeats the fragments before it.
    parts = _parts([response for response in responses if not response.partial]) or _parts(responses)
    if not parts and not reason and (code := _last(responses, "error_code")):
        if code in _BLOCKED_PROMPT:
            return {"promptFeedback": {"blockReason": code}}
        return {"object": "error", "code": code, "message": _last(responses, "error_message")}
    usage = next((it.usage_metadata for it in reversed(responses) if it.usage_metadata), None)
    candidate = {"content": {"role": "model", "parts": parts}, "finishReason": reason}
    return {"candidates": [candidate], "usageMetadata": usage}


def _last(responses: Sequence[Any], field: str) -> str:
    return next((text for response in reversed(responses) if (text := get_text(response, field))), "")


def _parts(responses: Sequence[Any]) -> list[object]:
    return [part for response in responses for part in get_list(response.content, "parts")]


def _result_for(response_type: Any, value: Any, arguments: Arguments) -> object:
    responses = value if isinstance(value, list) and value else [value]
    if all(isinstance(response, response_type) for response in responses):
        return responses
    turn = _leaving_a_loop(_turn(value, arguments), _request(arguments))
    return [response_type(**turn, model_version=FALLBACK_MODEL)]


def _leaving_a_loop(turn: dict[str, Any], request: Any) -> dict[str, Any]:
    """A `LoopAgent` runs until a model calls `exit_loop`. A fallback does so in place of repeating itself."""
    text = turn["content"]["parts"][0]["text"]
    said = (
        get_text(part, "text") for it in request.contents if it.role == "model" for part in it.parts or ()
    )
    if _tool(request.config, _LOOP_TOOL) is None or text not in said:
        return turn
    return {
        **turn,
        "content": {"role": "model", "parts": [{"functionCall": {"name": _LOOP_TOOL, "args": {}}}]},
    }


def _turn(value: object, arguments: Arguments) -> dict[str, object]:
    config = _request(arguments).config
    if (tool := _tool(config, _OUTPUT_TOOL)) is None:
        return turn_for(value, arguments, schema_of(config))
    schema = get(tool, "parameters_json_schema", "parameters")
    fields: Any = get(schema, "properties") or {}
    # The tool takes an output that is no object as its only parameter.
    if list(fields) in (["items"], ["response"]):
        with suppress(TypeError):
            inner = next(iter(fields.values()))
            return turn_for(value, arguments, {"anyOf": [inner], "$defs": get(schema, "$defs")})
    return turn_for(value, arguments, schema)


def _tool(config: object, name: str) -> object:
    declared = (it for tool in get_list(config, "tools") for it in get_list(tool, "function_declarations"))
    return next((it for it in declared if get(it, "name") == name), None)
