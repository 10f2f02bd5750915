"""temporalio-google-genai. Two of its activities carry most requests of the SDK, and two create interactions."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from tripgate.activities.gate.adapter import FALLBACK_MODEL, PASS, Adapter, Arguments, plain_slip
from tripgate.activities.integrations import gemini_interactions
from tripgate.activities.integrations.fallback_text import parsed
from tripgate.activities.integrations.gemini_content import (
    asks_for_text,
    ends_with_tool_results,
    schema_of,
    turn_for,
)
from tripgate.circuits.judging.fields import get, get_list, is_sdk_object

_PACKAGES = ("temporalio.google_genai.", "temporalio.contrib.google_genai.")
_GENERATING = re.compile(
    r"(?P<folder>(?:.*/)?models/)?(?P<model>.+)(?P<verb>:(?:generateContent|streamGenerateContent)(?:\?.*)?)"
)
_RESOURCES = ("models/", "tunedModels/", "publishers/", "projects/")
_NOT_FROM_THE_SERVER = {"parsed", "sdk_http_response", "automatic_function_calling_history"}


def adapter_for(name: str, function: Callable[..., Any], returns: Any) -> Adapter | None:
    if not str(get(function, "__module__")).startswith(_PACKAGES):
        return None
    if name == "gemini_api_client_async_request":
        return _generating(_response, partial(_result_for, returns))
    if name == "gemini_api_client_async_request_streamed":
        return _generating(_chunks, partial(_stream_for, returns))
    if name in ("gemini_interactions_create", "gemini_interactions_create_streamed"):
        return gemini_interactions.adapter(returns, streams=name.endswith("_streamed"))
    if name.startswith("gemini_"):  # Files and the like, which a pattern such as "gemini_*" also matches.
        return Adapter(lambda _: PASS, lambda value, _: value, is_gated=lambda _: False)
    return None


def _generating(answer: Callable[[Any], object], result_for: Callable[[Any, Arguments], object]) -> Adapter:
    return Adapter(
        answer, result_for, _model_of, _with_model, _is_gated, may_be_empty=_may_be_empty, slip_of=plain_slip
    )


def _may_be_empty(arguments: Arguments) -> bool:
    contents = get_list(arguments[0].request_dict, "contents")
    return schema_of(_config(arguments)) is None and ends_with_tool_results(contents)


def _model_of(arguments: Arguments) -> str | None:
    path = _GENERATING.fullmatch(arguments[0].path)
    return path["model"] if path else None


def _is_gated(arguments: Arguments) -> bool:
    model = _model_of(arguments)
    return model is not None and asks_for_text(model, _config(arguments))


def _with_model(arguments: Arguments, model: str) -> Arguments:
    request = arguments[0].model_copy(deep=True)
    if path := _GENERATING.fullmatch(request.path):
        request.path = _resource(model, beside=request.path) + path["verb"]
    return [request, *arguments[1:]]


def _resource(model: str, beside: str) -> str:
    """A model's path as the SDK writes it. The path that it replaces tells Vertex AI from the Gemini API."""
    if model.startswith(_RESOURCES):
        return model
    if beside.startswith(("models/", "tunedModels/")):
        return f"models/{model}"
    publisher, _, name = model.rpartition("/")
    location = beside.partition("publishers/")[0] if "publishers/" in beside else ""
    return f"{location}publishers/{publisher or 'google'}/models/{name}"


def _config(arguments: Arguments) -> object:
    return get(arguments[0].request_dict, "generationConfig")


def _response(result: Any) -> object:
    """In the SDK's type, so that a body with nothing in it is still read as Gemini's."""
    from google.genai.types import GenerateContentResponse

    body = next(iter(parsed(result.body)), None)
    return GenerateContentResponse.model_construct(**(body if isinstance(body, dict) else {}))


def _chunks(result: Any) -> object:
    return [_response(chunk) for chunk in result.chunks] or None


def _reply(value: Any, arguments: Arguments) -> dict[str, object]:
    if is_sdk_object(value, "google", "GenerateContentResponse"):
        body = value.model_dump_json(by_alias=True, exclude_none=True, exclude=_NOT_FROM_THE_SERVER)
    else:
        candidate = turn_for(value, arguments, schema_of(_config(arguments)))
        usage = {"promptTokenCount": 0, "candidatesTokenCount": 0, "totalTokenCount": 0}
        body = json.dumps({"candidates": [candidate], "usageMetadata": usage, "modelVersion": FALLBACK_MODEL})
    return {"headers": {}, "body": body}


def _result_for(returns: Any, value: Any, arguments: Arguments) -> object:
    return value if isinstance(value, returns) else returns(**_reply(value, arguments))


def _stream_for(returns: Any, value: Any, arguments: Arguments) -> object:
    if isinstance(value, returns):
        return value
    are_chunks = (
        isinstance(value, list) and value and is_sdk_object(value[0], "google", "GenerateContentResponse")
    )
    return returns(chunks=[_reply(chunk, arguments) for chunk in (value if are_chunks else [value])])
