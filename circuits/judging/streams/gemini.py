"""Chunks of Gemini's streamGenerateContent."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from tripgate.circuits.judging.fields import get, get_list, get_text
from tripgate.circuits.judging.formats import gemini
from tripgate.circuits.judging.reply import ModelReply

matches = gemini.matches


def read(events: Sequence[object]) -> list[ModelReply]:
    whole: dict[str, Any] = {}
    candidates: dict[object, dict[str, Any]] = defaultdict(lambda: {"content": {"parts": []}})
    calling = False
    for event in events:
        _keep(whole, event, "usageMetadata", "usage_metadata")
        if gemini.block_reason(event):
            _keep(whole, event, "promptFeedback", "prompt_feedback")
        for place, piece in enumerate(get_list(event, "candidates")):
            candidate = candidates[get(piece, "index") or place]
            _keep(candidate, piece, "finishReason", "finish_reason")
            _keep(candidate, piece, "safetyRatings", "safety_ratings")
            for part in get_list(get(piece, "content"), "parts"):
                call = get(part, "functionCall", "function_call")
                # Arguments that are streamed follow their call in parts without a name.
                if call is None or get_text(call, "name") or not calling:
                    candidate["content"]["parts"].append(part)
                calling = calling or call is not None
    return gemini.read({**whole, "candidates": list(candidates.values())})


def _keep(joined: dict[str, Any], piece: object, *names: str) -> None:
    if value := get(piece, *names):
        joined[names[0]] = value


def ends_early(events: Sequence[object]) -> bool:
    candidates = (candidate for event in events for candidate in get_list(event, "candidates"))
    return not any(get(candidate, "finishReason", "finish_reason") for candidate in candidates)
