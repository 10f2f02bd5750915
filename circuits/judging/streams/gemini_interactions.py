"""Events of Gemini's Interactions API."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get, get_list, get_text, has
from tripgate.circuits.judging.formats import gemini_interactions
from tripgate.circuits.judging.reply import ModelReply

_ANSWERS = ("text", "image", "audio", "video", "document")


def matches(event: object) -> bool:
    family = get_text(event, "event_type").partition(".")[0]
    if family == "interaction":
        return has(get(event, "interaction"), "status") or (
            has(event, "interaction_id") and has(event, "status")
        )
    return family in ("step", "content") and has(event, "index")


def read(events: Sequence[object]) -> list[ModelReply]:
    steps: list[object] = []
    last, status = None, "in_progress"
    for event in events:
        last = get(event, "interaction") or last
        status = get_text(get(event, "interaction") or event, "status") or status
        delta = get(event, "delta")
        if (step := get(event, "step")) is not None:
            steps.append(step)
        elif get_text(delta, "type") in _ANSWERS or get(delta, "name"):
            steps.append(delta)
    return gemini_interactions.read(
        {"status": status, "steps": get_list(last, "steps", "outputs") or steps, "usage": get(last, "usage")}
    )
