"""The model activities of Deep Agents, which return a dumped `AIMessage`."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments, plain_slip
from tripgate.activities.integrations.fallback_text import as_data, as_text
from tripgate.circuits.judging.fields import get, get_text, is_sdk_object

# What marks the middleware's own requests: a summary's transcript, under any prompt, or the emulator's prompt.
_OWN_PROMPT = re.compile(
    r'<message type="\w+">|\A(<role>\nContext Extraction Assistant|You are emulating a tool)'
)
_OWN_OUTPUTS = ("ToolSelectionResponse", "GraderResponse")


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if not (
        isinstance(returns, type)
        and returns.__name__ == "ModelActivityOutput"
        and "deepagents" in returns.__module__.split(".")
    ):
        return None
    return Adapter(
        answer=lambda output: output.message,
        result_for=partial(_output, returns),
        model_of=lambda arguments: arguments[0].model_name or None,
        with_model=lambda arguments, model: [replace(arguments[0], model_name=model), *arguments[1:]],
        is_gated=lambda arguments: not _is_middlewares(arguments[0]),
        may_be_empty=_may_be_empty,
        slip_of=plain_slip,
    )


def _is_middlewares(request: Any) -> bool:
    """A summary takes the place of the conversation so far, so a fallback's text must never become one."""
    outputs = [get(tool, "function") for tool in request.tool_schemas or ()] + [_response_format(request)]
    if any(get(output, "name") in _OWN_OUTPUTS for output in outputs):
        return True
    prompts = (get_text(get(message, "kwargs"), "content") for message in request.messages[:1])
    return not request.tool_schemas and any(map(_OWN_PROMPT.search, prompts))


def _may_be_empty(arguments: Arguments) -> bool:
    request = arguments[0]
    is_structured = request.bind_kwargs.get("tool_choice") == "any" or _response_format(request)
    return not is_structured and any(get(get(it, "kwargs"), "tool_call_id") for it in request.messages[-1:])


def _response_format(request: Any) -> object:
    return get(request.bind_kwargs.get("response_format"), "json_schema")


def _output(output_type: type, value: object, arguments: Arguments) -> object:
    if isinstance(value, output_type):
        return value
    if not is_sdk_object(value, "langchain_core", "AIMessage"):
        value = import_module("langchain_core.messages").AIMessage(
            **_saying(value, arguments), response_metadata={"model_name": FALLBACK_MODEL}
        )
    return output_type(message=import_module("langchain_core.load").dumpd(value))


def _saying(value: object, arguments: Arguments) -> dict[str, Any]:
    """The fields of a message that ends the agent with this value."""
    request = arguments[0]
    if (
        request.bind_kwargs.get("tool_choice") == "any"
        and request.tool_schemas
        and not isinstance(value, str)
    ):
        return {
            "content": "",
            "tool_calls": [_output_call(type(value).__name__, as_data(value, arguments), request)],
        }
    schema = get(_response_format(request), "schema")
    return {"content": as_text(value, arguments, schema)}


def _output_call(type_name: str, plain: object, request: Any) -> dict[str, Any]:
    # The output tools come last, one for each member of a union. The others must not be called by mistake.
    tools = [get(schema, "function") for schema in request.tool_schemas]
    tool = next((it for it in tools if get(it, "name") == type_name), tools[-1])
    last = get(request.messages[-1], "kwargs") if request.messages else None
    # The agent answers a call that fails validation by asking again, and would do so without end.
    was_rejected = get_text(last, "tool_call_id").startswith(FALLBACK_MODEL)
    if was_rejected or not isinstance(plain, dict):
        raise TypeError(f"the request asks for structured output, and this {type_name} does not fit it")
    return {"name": get(tool, "name"), "args": plain, "id": f"{FALLBACK_MODEL}-{uuid.uuid4().hex[:16]}"}
