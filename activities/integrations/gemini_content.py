"""What Google GenAI and Google ADK share: Gemini's settings and turns, as wire dicts or as SDK objects."""

from __future__ import annotations

from collections.abc import Sequence

from tripgate.activities.gate.adapter import Arguments
from tripgate.activities.integrations.fallback_text import as_text
from tripgate.circuits.judging.fields import get, get_list, get_text

_MEDIA_MODELS = ("-image", "-tts", "lyria", "nano-banana")  # They make media without being asked to.


def asks_for_text(model: str, config: object) -> bool:
    """A text cannot stand in for an image or a sound."""
    kinds = get_list(config, "responseModalities", "response_modalities")
    if kinds:
        return all(str(getattr(kind, "value", kind)).upper() == "TEXT" for kind in kinds)
    return not any(mark in model for mark in _MEDIA_MODELS)


def schema_of(config: object) -> object:
    """None if the answer is not to be JSON."""
    mime_type = get_text(config, "responseMimeType", "response_mime_type")
    if mime_type not in ("", "application/json"):
        return None
    schema = get(config, "responseSchema", "response_schema", "responseJsonSchema", "response_json_schema")
    return {} if schema is None and mime_type else schema


def turn_for(value: object, arguments: Arguments, schema: object) -> dict[str, object]:
    content = {"role": "model", "parts": [{"text": as_text(value, arguments, schema)}]}
    return {"content": content, "finishReason": "STOP"}


def ends_with_tool_results(contents: Sequence[object]) -> bool:
    returned = get_list(contents[-1], "parts") if contents else ()
    return any(get(part, "functionResponse", "function_response") for part in returned)
