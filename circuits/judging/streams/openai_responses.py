"""Events of OpenAI's Responses API."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get, get_list, get_text, has
from tripgate.circuits.judging.formats import openai_responses
from tripgate.circuits.judging.reply import ModelReply

_MARKS = ("sequence_number", "response", "output_index", "item", "item_id", "delta")
_ENDINGS = ("response.completed", "response.incomplete")


def matches(event: object) -> bool:
    kind = get_text(event, "type")
    if not kind.startswith("response.") or kind == "response.error":
        return False
    response = get(event, "response")
    if response is not None and not has(event, "sequence_number"):
        return any(has(response, name) for name in ("output", "status", "object"))
    return any(has(event, name) for name in _MARKS)


def read(events: Sequence[object]) -> list[ModelReply]:
    """As the Agents SDK reads it: by the last response, or by the finished items where that lists none."""
    kinds = [get_text(event, "type") for event in events]
    last = next((found for event in reversed(events) if (found := get(event, "response"))), None)
    items = [get(it, "item") for it in events if get_text(it, "type") == "response.output_item.done"]
    if last is None:  # The caller kept only some of the events.
        text = "".join(
            get_text(it, "delta") for it in events if get_text(it, "type") == "response.output_text.delta"
        )
        replies = openai_responses.read({"output": items or [{"type": "message", "content": text}]})
        replies[0].unfinished = not items and "response.output_text.delta" not in kinds
        return replies
    status = next((kind.partition(".")[2] for kind in kinds if kind in _ENDINGS), "failed")
    if status == "failed" and (get(last, "background") or get_text(last, "status") == "cancelled"):
        status = get_text(last, "status")  # It carries on when the caller stops listening.
    return openai_responses.read(
        {
            "status": status,
            "output": get_list(last, "output") or items,
            **{name: get(last, name) for name in ("usage", "error", "incomplete_details")},
        }
    )
