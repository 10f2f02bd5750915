"""The text in which a model would have said a fallback's value, where a request may ask for JSON.

The workflow parses that text, and an exception there stalls it. So a value that does not fit is refused here.
"""

from __future__ import annotations

import json
from typing import Any

from pydantic_core import to_jsonable_python

from tripgate.activities.gate.adapter import Arguments
from tripgate.circuits.judging.fields import get, get_list, get_text

_TYPES: dict[str, tuple[type, ...]] = {
    "object": (dict,),
    "array": (list,),
    "string": (str,),
    "integer": (int,),
    "number": (int, float),
    "boolean": (bool,),
    "null": (type(None),),
}
_MAX_DEPTH = 64  # What lies deeper is taken to fit.


def as_data(value: object, arguments: Arguments) -> Any:
    if any(value is argument for argument in arguments):
        raise TypeError("the fallback returned the request, which is no answer")
    try:
        return to_jsonable_python(value, by_alias=True)
    except ValueError:
        raise TypeError(f"a {type(value).__name__} cannot be written as JSON") from None


def as_text(value: object, arguments: Arguments, schema: object = None) -> str:
    """`schema` is a JSON Schema or Gemini's kind, and `{}` asks for any JSON."""
    data = as_data(value, arguments)
    if schema is None:
        if data is None:
            raise TypeError("the fallback returned None, and the request asks for text")
        return data if isinstance(data, str) else json.dumps(data, ensure_ascii=False)
    for reading in (*parsed(data), data):
        if _fits(reading, schema, schema, 0):
            return json.dumps(reading, ensure_ascii=False)
    raise TypeError(
        f"the request asks for structured output, and this {type(value).__name__} does not fit it"
    )


def parsed(data: object) -> tuple[Any, ...]:
    """The value in JSON text, or nothing."""
    try:
        return (json.loads(data),) if isinstance(data, str) else ()
    except (ValueError, RecursionError):
        return ()


def _fits(data: object, schema: object, root: object, depth: int) -> bool:
    """By types, choices and required fields. A rule that is not read here is taken to hold."""

    def fits(inner: object, rule: object) -> bool:
        return _fits(inner, rule, root, depth + 1)

    if schema is None or depth > _MAX_DEPTH or (data is None and get(schema, "nullable")):
        return True
    if reference := get_text(schema, "$ref", "ref"):
        return fits(data, get(get(root, "$defs", "defs"), reference.rpartition("/")[2]))
    if (choices := get_list(schema, "anyOf", "any_of", "oneOf")) and not any(
        fits(data, it) for it in choices
    ):
        return False
    if (allowed := get_list(schema, "enum")) and data not in allowed:
        return False
    names = [str(name).lower() for name in get_list(schema, "type") or [get_text(schema, "type")]]
    if not any(name not in _TYPES or type(data) in _TYPES[name] for name in names):
        return False
    if isinstance(data, list):
        return all(fits(item, get(schema, "items")) for item in data)
    if isinstance(data, dict):
        has_required = all(name in data for name in get_list(schema, "required"))
        return has_required and all(fits(data[name], get(get(schema, "properties"), name)) for name in data)
    return True
