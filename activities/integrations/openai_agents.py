"""The model activities of the OpenAI Agents SDK."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args, get_origin

from pydantic_core import to_json

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.activities.integrations import openai_agents_turns as turns
from tripgate.activities.integrations.hints import mentions
from tripgate.circuits.judging.fields import get, get_text, is_sdk_object

_NOT_STORED = "__fake_id__"  # The SDK's own id for what no provider has stored.
_WRAPPER_KEY = "response"  # Where the SDK puts an output that is no JSON object.


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if mentions(returns, "agents", "ModelResponse"):
        result_for = _response
    elif get_origin(returns) is list and mentions(get_args(returns)[0], "openai", "ResponseCompletedEvent"):
        result_for = _stream
    else:
        return None
    if not function.__module__.startswith("temporalio."):  # The user's own, with arguments of their own.
        return Adapter(_judged_part, result_for)
    return Adapter(
        _judged_part,
        result_for,
        model_of=lambda arguments: get_text(arguments[0], "model_name") or None,
        with_model=lambda arguments, model: [{**arguments[0], "model_name": model}],
        is_gated=lambda arguments: (
            turns.is_agents_turn(arguments[0]) and not turns.owes_tool_results(arguments[0])
        ),
        may_be_empty=lambda arguments: turns.may_be_empty(arguments[0]),
        slip_of=lambda arguments, result, signature: turns.slip_of(arguments[0], result, signature),
        linked=_linked,
        unlinked=_unlinked,
    )


def _linked(result: Any, arguments: Arguments, unusable: object) -> object:
    stored = turns.stored_id(arguments[0], unusable)
    if not isinstance(result, list):
        return replace(result, response_id=stored)
    result[-1].response.id = stored or _NOT_STORED  # A stream's response cannot go without an id.
    return result


def _unlinked(arguments: Arguments) -> Arguments:
    """A chain whose first turn was a streamed fallback has nothing stored to go on from."""
    if get(arguments[0], "previous_response_id") != _NOT_STORED:
        return arguments
    return [{**arguments[0], "previous_response_id": None}]


def _judged_part(result: object) -> object:
    return None if result == [] else result  # A stream with no events.


def _response(value: object, arguments: Arguments) -> Any:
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
        id=_NOT_STORED,
        type="message",
        role="assistant",
        status="completed",
        content=[ResponseOutputText(type="output_text", text=text, annotations=[])],
    )
    return ModelResponse([message], Usage(), response_id=None)


def _stream(value: object, arguments: Arguments) -> Any:
    from openai.types.responses import Response, ResponseCompletedEvent

    if isinstance(value, list) and value and is_sdk_object(value[-1], "openai", "ResponseCompletedEvent"):
        return value
    response = Response(
        id=_NOT_STORED,
        object="response",
        created_at=0,
        model=FALLBACK_MODEL,
        status="completed",
        output=_response(value, arguments).output,
        parallel_tool_calls=False,
        tool_choice="auto",
        tools=[],
    )
    return [ResponseCompletedEvent(type="response.completed", sequence_number=0, response=response)]
