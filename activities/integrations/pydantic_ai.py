"""The model activities of pydantic-ai."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pydantic_core import to_json, to_jsonable_python

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.activities.gate.own_activity import with_field
from tripgate.activities.integrations import pydantic_ai_turns as turns
from tripgate.activities.integrations.hints import mentions
from tripgate.circuits.judging.fields import get, get_list, get_text, has

_WRAPPER_KEY = "response"  # Where the framework puts an output that is no JSON object.
_COMPACTION = "__model_compact_messages"
_MODEL_REQUEST = re.compile(r"agent__(.+)__model_request(?:_stream)?")


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if not mentions(returns, "pydantic_ai", "ModelResponse"):
        return None
    if not (request := _MODEL_REQUEST.fullmatch(name)):  # Hooks and compaction return responses too.
        return Adapter(_unwrapped, _response, is_gated=lambda _: not name.endswith(_COMPACTION))
    agent = _agent_of(function)
    default = _model_of(agent) or f"default of {request[1]}"
    return Adapter(
        _unwrapped,
        _response,
        model_of=lambda arguments: get_text(arguments[0], "model_id") or default,
        with_model=lambda arguments, model: [with_field(arguments[0], "model_id", model), *arguments[1:]],
        is_gated=lambda arguments: (
            turns.is_agents_turn(arguments[0]) and not turns.owes_tool_results(arguments[0])
        ),
        may_be_empty=lambda arguments: turns.may_be_empty(agent, arguments[0]),
        slip_of=lambda arguments, result, signature: turns.slip_of(
            agent, arguments[0], _unwrapped(result), signature
        ),
        linked=_linked,
    )


def _agent_of(function: Callable[..., Any]) -> object:
    """A request leaves out its agent's model and output type. Only the activity's closure leads to the agent."""
    backend = inspect.getclosurevars(function).nonlocals.get("self") if inspect.isfunction(function) else None
    return get(get(backend, "_runtime"), "agent")


def _model_of(agent: object) -> str:
    model = get(agent, "model")
    return model if isinstance(model, str) else get_text(model, "model_id")


def _unwrapped(result: object) -> object:
    """The streaming activity may return its response inside a record."""
    return result if has(result, "parts") else get(result, "response") or result


def _linked(response: Any, arguments: Arguments, unusable: object) -> object:
    return replace(response, provider_response_id=turns.stored_id(arguments[0], _unwrapped(unusable)))


def _response(value: object, arguments: Arguments) -> object:
    from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart

    if isinstance(value, ModelResponse):
        return value
    wanted = get(arguments[0], "model_request_parameters") if arguments else None
    tools, is_text = get_list(wanted, "output_tools"), isinstance(value, str)
    schema = get(get(wanted, "output_object"), "json_schema")
    part: TextPart | ToolCallPart
    if tools and not (is_text and get(wanted, "allow_text_output") and not schema):
        # A union has a tool for each member, named after it.
        tool = next(
            (it for it in tools if get_text(it, "name").endswith(f"_{type(value).__name__}")), tools[0]
        )
        key = get_text(tool, "outer_typed_dict_key")
        part = ToolCallPart(get_text(tool, "name"), to_jsonable_python({key: value} if key else value))
    elif is_text and not schema:
        part = TextPart(str(value))
    else:
        plain = to_jsonable_python(value)
        is_wrapped = bool(schema) and not isinstance(plain, dict)
        part = TextPart(to_json({_WRAPPER_KEY: plain} if is_wrapped else plain).decode())
    return ModelResponse([part], model_name=FALLBACK_MODEL)
