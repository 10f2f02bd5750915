"""The model activities of pydantic-ai and the OpenAI Agents SDK, recognised by the type that they return.

A fallback for one returns what the agent should end with, and this makes the response that says so. An SDK is
imported only where its own activity is running.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, get_args, get_origin

from pydantic_core import to_json, to_jsonable_python

from tripgate.circuits.judging.fields import get, get_list, get_text, has, is_sdk_object

_MODEL_NAME = "tripgate-fallback"
_WRAPPER_KEY = "response"  # Both SDKs put an output that is no JSON object under this key.


@dataclass(frozen=True)
class Dialect:
    judged_part: Callable[[Any], object]  # Of the activity's result.
    result_for: Callable[
        [Any, Sequence[Any]], object
    ]  # Takes a fallback's value and the activity's arguments.


def dialect_of(returns: object) -> Dialect | None:
    if _mentions(returns, "pydantic_ai", "ModelResponse"):
        return Dialect(_unwrapped, _pydantic_ai_response)
    if _mentions(returns, "agents", "ModelResponse"):
        return Dialect(lambda response: response, _agents_response)
    if get_origin(returns) is list and _mentions(get_args(returns)[0], "openai", "ResponseCompletedEvent"):
        return Dialect(_response_in_stream, _agents_stream)
    return None


def _mentions(hint: Any, package: str, name: str) -> bool:
    """Whether a type is that class, or a union with it."""
    if isinstance(hint, type):
        return hint.__name__ == name and hint.__module__.startswith(f"{package}.")
    if type(hint).__name__ == "TypeAliasType":
        return _mentions(hint.__value__, package, name)
    origin = get_origin(hint)
    is_choice = origin is Annotated or getattr(origin, "__name__", "") in ("Union", "UnionType")
    return is_choice and any(_mentions(member, package, name) for member in get_args(hint))


def _unwrapped(result: object) -> object:
    """The streaming activity may return its response inside a record."""
    return result if has(result, "parts") else get(result, "response") or result


def _pydantic_ai_response(value: object, arguments: Sequence[Any]) -> object:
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
    return ModelResponse([part], model_name=_MODEL_NAME)


def _agents_response(value: object, arguments: Sequence[Any]) -> Any:
    from agents import ModelResponse, Usage
    from openai.types.responses import ResponseOutputMessage, ResponseOutputText

    if isinstance(value, ModelResponse):
        return value
    schema = get(arguments[0], "output_schema") if arguments else None
    if isinstance(value, str) and not get(schema, "output_schema"):
        text = value
    else:
        text = to_json({_WRAPPER_KEY: value} if get(schema, "is_wrapped") else value).decode()
    message = ResponseOutputMessage(
        id="__fake_id__",  # The SDK's own mark for an item that no provider has stored.
        type="message",
        role="assistant",
        status="completed",
        content=[ResponseOutputText(type="output_text", text=text, annotations=[])],
    )
    return ModelResponse([message], Usage(), response_id=None)


def _response_in_stream(events: Sequence[object]) -> object:
    """As the SDK reads it: by the last response, or by the finished items where that lists none."""
    last = next((found for event in reversed(events) if (found := get(event, "response"))), None)
    kinds = [get_text(event, "type") for event in events]
    items = [
        get(it, "item") for it, kind in zip(events, kinds, strict=True) if kind.endswith("output_item.done")
    ]
    endings = (
        kind.partition(".")[2] for kind in kinds if kind in ("response.completed", "response.incomplete")
    )
    return {
        "object": "response",
        "status": next(endings, "failed"),
        "output": get_list(last, "output") or items,
        **{name: get(last, name) for name in ("usage", "error", "incomplete_details")},
    }


def _agents_stream(value: object, arguments: Sequence[Any]) -> object:
    from openai.types.responses import Response, ResponseCompletedEvent

    if isinstance(value, list) and value and is_sdk_object(value[-1], "openai", "ResponseCompletedEvent"):
        return value
    response = Response(
        id="__fake_id__",
        object="response",
        created_at=0,
        model=_MODEL_NAME,
        status="completed",
        output=_agents_response(value, arguments).output,
        parallel_tool_calls=False,
        tool_choice="auto",
        tools=[],
    )
    return [ResponseCompletedEvent(type="response.completed", sequence_number=0, response=response)]
