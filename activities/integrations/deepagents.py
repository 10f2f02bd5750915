"""The model activities of Deep Agents, which return a dumped `AIMessage`."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from pydantic_core import to_json, to_jsonable_python

from tripgate.activities.integrations.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.circuits.judging.fields import get, get_list, get_text, is_sdk_object

_SUMMARY_PROMPT = "<role>\nContext Extraction Assistant"
_JSON_TYPES: dict[str, type | tuple[type, ...]] = {
    "array": list,
    "boolean": bool,
    "integer": int,
    "null": type(None),
    "number": (int, float),
    "object": dict,
    "string": str,
}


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
        calls_model=lambda arguments: not _is_summary(arguments[0]),
    )


def _is_summary(request: Any) -> bool:
    """A summary takes the place of the conversation so far, so a fallback's text must never become one."""
    return not request.tool_schemas and any(
        get_text(get(message, "kwargs"), "content").startswith(_SUMMARY_PROMPT)
        for message in request.messages[:1]
    )


def _output(output_type: type, value: object, arguments: Arguments) -> object:
    if isinstance(value, output_type):
        return value
    if not is_sdk_object(value, "langchain_core", "AIMessage"):
        value = import_module("langchain_core.messages").AIMessage(
            **_saying(value, arguments[0]), response_metadata={"model_name": FALLBACK_MODEL}
        )
    return output_type(message=import_module("langchain_core.load").dumpd(value))


def _saying(value: object, request: Any) -> dict[str, Any]:
    """The fields of a message that ends the agent with this value."""
    try:
        plain = to_jsonable_python(value)
    except ValueError:
        raise TypeError(f"a model cannot answer with a {type(value).__name__}, which is not JSON") from None
    if wanted := get(request.bind_kwargs.get("response_format"), "json_schema"):
        # The agent parses this in the workflow, where an error would stall it.
        schema = get(wanted, "schema")
        if not _fits(plain, schema, schema):
            raise TypeError(
                f"the agent's response_format is {get(wanted, 'name')}, and the fallback is not one"
            )
        return {"content": to_json(plain).decode()}
    if isinstance(plain, str):
        return {"content": plain}
    if request.bind_kwargs.get("tool_choice") == "any" and request.tool_schemas:
        return {"content": "", "tool_calls": [_output_call(type(value).__name__, plain, request)]}
    return {"content": to_json(plain).decode()}


def _output_call(type_name: str, plain: object, request: Any) -> dict[str, Any]:
    # The output tools come last, one for each member of a union. The others must not be called by mistake.
    tools = [get(schema, "function") for schema in request.tool_schemas]
    tool = next((it for it in tools if get(it, "name") == type_name), tools[-1])
    last = get(request.messages[-1], "kwargs") if request.messages else None
    # The agent answers a call that fails validation by asking again, and would do so without end.
    was_rejected = get_text(last, "tool_call_id").startswith(FALLBACK_MODEL)
    if was_rejected or not isinstance(plain, dict):
        raise TypeError(f"the agent's response_format is {get(tool, 'name')}, and the fallback is not one")
    return {"name": get(tool, "name"), "args": plain, "id": f"{FALLBACK_MODEL}-{uuid.uuid4().hex[:16]}"}


def _fits(value: object, schema: object, root: object) -> bool:
    """Checks a JSON schema's types, choices and required fields, and not its bounds or patterns."""
    if reference := get_text(schema, "$ref"):
        return _fits(value, get(get(root, "$defs"), reference.rpartition("/")[2]), root)
    members, choices = get_list(schema, "anyOf", "oneOf"), get_list(schema, "enum")
    if (members and not any(_fits(value, it, root) for it in members)) or (choices and value not in choices):
        return False
    if not isinstance(value, _JSON_TYPES.get(get_text(schema, "type"), object)):
        return False
    if isinstance(value, Mapping):
        return all(name in value for name in get_list(schema, "required")) and all(
            _fits(field, get(get(schema, "properties"), name), root) for name, field in value.items()
        )
    return not isinstance(value, list) or all(_fits(item, get(schema, "items"), root) for item in value)
