"""The activities with which temporalio-google-genai creates an interaction, whole or as a stream of events."""

from __future__ import annotations

from functools import partial
from typing import Any

from tripgate.activities.gate.adapter import FALLBACK_MODEL, Adapter, Arguments, plain_slip
from tripgate.activities.integrations.fallback_text import as_text
from tripgate.activities.integrations.gemini_content import asks_for_text
from tripgate.circuits.judging.fields import get, get_list, get_text, is_sdk_object

_MEDIA = ("image", "audio", "video", "document")


def adapter(returns: Any, streams: bool) -> Adapter:
    return Adapter(
        _joined if streams else _whole,
        partial(_stream_for, returns) if streams else _interaction_for,
        _model_of,
        _with_model,
        _is_gated,
        may_be_empty=_may_be_empty,
        slip_of=plain_slip,
        linked=_linked_stream if streams else _linked,
    )


def _model_of(arguments: Arguments) -> str | None:
    return get_text(arguments[0].params, "model").removeprefix("models/") or None


def _with_model(arguments: Arguments, model: str) -> Arguments:
    request = arguments[0].model_copy(deep=True)
    request.params["model"] = model
    return [request, *arguments[1:]]


def _is_gated(arguments: Arguments) -> bool:
    """A managed agent names no model, and the answer of a background run comes later, by its id.

    A stored interaction that called a tool can only go on with that tool's result.
    """
    params, model = arguments[0].params, _model_of(arguments)
    wants_media = any(get_text(form, "type") in _MEDIA for form in _formats(params))
    return (
        model is not None
        and not params.get("background")
        and not wants_media
        and not (params.get("previous_interaction_id") and _ends_with_tool_results(params))
        and asks_for_text(model, params)
    )


def _may_be_empty(arguments: Arguments) -> bool:
    return _schema(arguments[0].params) is None and _ends_with_tool_results(arguments[0].params)


def _ends_with_tool_results(params: object) -> bool:
    last = (get_list(params, "input") or [get(params, "input")])[-1]
    return any(get(it, "type") == "function_result" for it in (last, *get_list(last, "content")))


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


def _linked(interaction: dict[str, Any], _: Arguments, unusable: object) -> object:
    """Google has stored the user's words with the unusable turn, so the next turn had better go on from that."""
    is_stored = get(unusable, "id") and get(unusable, "status") == "completed"
    is_ours = interaction.get("model") == FALLBACK_MODEL
    return {**interaction, "id": get(unusable, "id")} if is_stored and is_ours else interaction


def _linked_stream(result: Any, arguments: Arguments, unusable: object) -> object:
    last = result.events[-1]["interaction"]
    stored = get(_linked(last, arguments, unusable and _joined(unusable)), "id")
    result.events[0]["interaction"]["id"] = last["id"] = stored
    return result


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
