"""Puts a fallback's text into the provider's response that an activity declares as its return type."""

from __future__ import annotations

from collections.abc import Callable
from types import UnionType
from typing import Any, Union, get_args, get_origin

from tripgate.activities.gate.adapter import FALLBACK_MODEL
from tripgate.circuits.judging.fields import get, get_list, get_text


def is_response_type(returns: Any) -> bool:
    return _writer_for(returns) is not None


def as_declared(value: object, returns: Any) -> object:
    """Any value but a text, and a text for any other type, is left as it is."""
    if not isinstance(value, str) or (found := _writer_for(returns)) is None:
        return value
    response_type, write = found
    return response_type.model_validate(write(value))


def resumable_id(response: object) -> str:
    """The id of a response of OpenAI's, if a later request can go on from it with no tool's output."""
    return "" if awaits_output(response) else get_text(response, "response_id", "id")


def awaits_output(response: object) -> bool:
    items = get_list(response, "output")
    return any(get(it, "call_id") or get(it, "type") == "mcp_approval_request" for it in items)


def _writer_for(returns: Any) -> tuple[Any, Callable[[str], object]] | None:
    choices = get_args(returns) if get_origin(returns) in (Union, UnionType) else (returns,)
    if str in choices:
        return None
    for choice in choices:
        if isinstance(choice, type):
            name = (choice.__module__.partition(".")[0], choice.__name__)
            if name in _WRITERS:
                return choice, _WRITERS[name]
    return None


def _chat_completion(text: str) -> object:
    return {
        "id": FALLBACK_MODEL,
        "object": "chat.completion",
        "created": 0,
        "model": FALLBACK_MODEL,
        "choices": [{"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": text}}],
        "usage": {"prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0},
    }


def _response(text: str) -> object:
    content = [{"type": "output_text", "text": text, "annotations": []}]
    return {
        "id": "",  # OpenAI would refuse to go on from one that it has not stored.
        "object": "response",
        "created_at": 0,
        "model": FALLBACK_MODEL,
        "status": "completed",
        "output": [
            {
                "id": f"msg_{FALLBACK_MODEL}",
                "type": "message",
                "role": "assistant",
                "status": "completed",
                "content": content,
            }
        ],
        "parallel_tool_calls": False,
        "tool_choice": "auto",
        "tools": [],
        "usage": {
            "input_tokens": 0,
            "input_tokens_details": {"cached_tokens": 0, "cache_write_tokens": 0},
            "output_tokens": 0,
            "output_tokens_details": {"reasoning_tokens": 0},
            "total_tokens": 0,
        },
    }


def _message(text: str) -> object:
    return {
        "id": FALLBACK_MODEL,
        "type": "message",
        "role": "assistant",
        "model": FALLBACK_MODEL,
        "content": [{"type": "text", "text": text}],
        "stop_reason": "end_turn",
        "usage": {"input_tokens": 0, "output_tokens": 0},
    }


def _generated_content(text: str) -> object:
    return {
        "model_version": FALLBACK_MODEL,
        "candidates": [{"content": {"role": "model", "parts": [{"text": text}]}, "finish_reason": "STOP"}],
        "usage_metadata": {"prompt_token_count": 0, "candidates_token_count": 0, "total_token_count": 0},
    }


# By package and class. A subclass, such as a parsed completion, has fields that a text cannot fill.
_WRITERS: dict[tuple[str, str], Callable[[str], object]] = {
    ("openai", "ChatCompletion"): _chat_completion,
    ("openai", "Response"): _response,
    ("anthropic", "Message"): _message,
    ("anthropic", "BetaMessage"): _message,
    ("google", "GenerateContentResponse"): _generated_content,
}
