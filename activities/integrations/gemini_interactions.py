"""The activities with which temporalio-google-genai creates an interaction, whole or as a stream of events."""

from __future__ import annotations

from functools import partial
from typing import Any

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments
from tripgate.activities.integrations.fallback_text import as_text
from tripgate.activities.integrations.gemini_content import asks_for_text
from tripgate.circuits.judging.fields import get, get_list, get_text, is_sdk_object

_MEDIA = ("image", "audio", "video", "document")


def adapter(returns: Any, streams: bool) -> Adapter:
    if streams:
        return Adapter(_joined, partial(_stream_for, returns), _model_of, _with_model, _calls_model)
    return Adapter(_whole, _interaction_for, _model_of, _with_model, _calls_model)


def _model_of(arguments: Arguments) -> str | None:
    return get_text(arguments[0].params, "model").removeprefix("models/") or None


def _with_model(arguments: Arguments, model: str) -> Arguments:
    request = arguments[0].model_copy(deep=True)
    request.params["model"] = model
    return [request, *arguments[1:]]


def _calls_model(arguments: Arguments) -> bool:
    """A managed agent names no model, and the answer of a background run comes later, by its id."""
    params, model = arguments[0].params, _model_of(arguments)
    wants_media = any(get_text(form, "type") in _MEDIA for form in _formats(params))
    return (
        model is not None
        and not params.get("background")
        and not wants_media
        and asks_for_text(model, params)
    )


def _formats(params: object) -> list[object]:
    return list(get_list(params, "response_format")) or [get(params, "response_format")]


def _schema(params: object) -> object:
    form = _formats(params)[0]
    if form and get_text(form, "type") != "text":
        return form  # A bare JSON Schema.
    is_json = "application/json" in (get_text(form, "mime_type"), get_text(params, "response_mime_type"))
    return get(form, "schema", "schema_") or ({} if is_json else None)


def _whole(interaction: dict[str, Any]) -> object:
    return {"object": "interaction", "steps": [], **interaction}


def _joined(result: Any) -> object:
    """The interaction that a stream's events add up to."""
    interaction: dict[str, Any] = {}
    steps: dict[object, dict[str, Any]] = {}
    for event in result.events:
        interaction.update(event.get("interaction") or {})
        if event.get("event_type") == "error":
            return {"object": "error", "message": "", **event.get("error", {})}
        if step := event.get("step"):
            steps[event.get("index")] = {**step, "content": list(get_list(step, "content"))}
        elif delta := event.get("delta"):
            step = steps.setdefault(event.get("index"), {"type": "model_output", "content": []})
            if delta.get("type") == "arguments_delta":
                step["arguments"] = get_text(step, "arguments") + get_text(delta, "arguments")
            elif delta.get("type") in ("text", *_MEDIA):
                step["content"].append(delta)
    # A stream that stops early leaves the status of its first event. Nothing more will come.
    if interaction.get("status", "in_progress") == "in_progress":
        interaction["status"] = "incomplete"
    return _whole({**interaction, "steps": interaction.get("steps") or list(steps.values())})


def _interaction_for(value: Any, arguments: Arguments) -> dict[str, Any]:
    if is_sdk_object(value, "google", "Interaction"):
        return dict(value.model_dump(by_alias=True, exclude_none=True, mode="json"))
    params = arguments[0].params
    text = as_text(value, arguments, _schema(params))
    return {
        # Google knows no id of ours. With this one, the next turn goes on from the last that it stored.
        "id": get_text(params, "previous_interaction_id"),
        "status": "completed",
        "model": FALLBACK_MODEL,
        "steps": [{"type": "model_output", "content": [{"type": "text", "text": text}]}],
        "usage": {"total_input_tokens": 0, "total_output_tokens": 0, "total_tokens": 0},
    }


def _stream_for(returns: Any, value: Any, arguments: Arguments) -> object:
    if isinstance(value, returns):
        return value
    interaction = {"id": "", **_interaction_for(value, arguments)}
    begun = {"id": interaction["id"], "status": "in_progress"}
    events: list[dict[str, Any]] = [{"event_type": "interaction.created", "interaction": begun}]
    for index, step in enumerate(interaction.get("steps", ())):
        deltas = step.get("content", ()) if step["type"] == "model_output" else ()
        events += [
            {"event_type": "step.start", "index": index, "step": {"type": step["type"]} if deltas else step},
            *({"event_type": "step.delta", "index": index, "delta": delta} for delta in deltas),
            {"event_type": "step.stop", "index": index},
        ]
    return returns(events=[*events, {"event_type": "interaction.completed", "interaction": interaction}])
