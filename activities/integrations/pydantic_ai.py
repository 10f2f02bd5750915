"""The model activities of pydantic-ai."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any

from pydantic_core import to_json, to_jsonable_python

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.activities.gate.own_activity import with_field
from tripgate.activities.integrations.hints import mentions
from tripgate.circuits.judging.fields import get, get_list, get_text, has

_WRAPPER_KEY = "response"  # Where the framework puts an output that is no JSON object.
_MODEL_REQUEST = re.compile(r"agent__(.+)__model_request(?:_stream)?")


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if not mentions(returns, "pydantic_ai", "ModelResponse"):
        return None
    if not (request := _MODEL_REQUEST.fullmatch(name)):  # Hooks return responses too.
        return Adapter(_unwrapped, _response)
    default = _default_model(function) or f"default of {request[1]}"
    return Adapter(
        _unwrapped,
        _response,
        model_of=lambda arguments: get_text(arguments[0], "model_id") or default,
        with_model=lambda arguments, model: [with_field(arguments[0], "model_id", model), *arguments[1:]],
    )


def _default_model(function: Callable[..., Any]) -> str:
    """A request leaves out its agent's own model. Only the closure that made the activity leads to the agent."""
    backend = inspect.getclosurevars(function).nonlocals.get("self") if inspect.isfunction(function) else None
    model = get(get(get(backend, "_runtime"), "agent"), "model")
    return model if isinstance(model, str) else get_text(model, "model_id")


def _unwrapped(result: object) -> object:
    """The streaming activity may return its response inside a record."""
    return result if has(result, "parts") else get(result, "response") or result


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
