"""What the tests of each stack's exceptions share."""

from pydantic import BaseModel

from tripgate.circuits.faults import classify


class Ticket(BaseModel):
    label: str


def chat(content, reason="stop", **fields):
    choice = {
        "index": 0,
        "finish_reason": reason,
        "message": {"role": "assistant", "content": content, **fields},
    }
    return {"id": "c", "object": "chat.completion", "created": 1, "model": "m", "choices": [choice]}


def error(message, **fields):
    return {"error": {"message": message, **fields}}


ERRORS = [
    (404, error("Sorry", code="model_not_found"), "failed provider_model_not_found"),
    (404, error("model: m", type="not_found_error"), "failed provider_model_not_found"),
    (410, error("Gone"), "failed provider_model_not_found"),
    (404, error("No such file: file-1"), "neutral request_invalid"),
    (400, error("Incorrect API key given"), "failed provider_key_rejected"),
    (400, error("Sorry", code="tool_use_failed"), "noop inference_tool_call_broken"),
    (400, error("prompt is too long"), "neutral request_too_long"),
    (429, error("Slow down"), "failed provider_rate_limited"),
    (503, error("Busy"), "failed provider_overloaded"),
]


def outcome(source, *arguments, **options):
    """How an exception is sorted, or the one that a function raises."""
    if callable(source):
        try:
            source(*arguments, **options)
        except Exception as raised:
            return outcome(raised)
        return "nothing was raised"
    found = classify(source)
    return f"{'noop' if found.noop else found.kind} {found.signature}"
