"""Which model a response came from, and the tokens that it says it used."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from tripgate.circuits.judging.fields import get, get_text

_MOST_PARTS = 200
_MOST_TOKENS = 10**9
_FIRST_EVENTS, _LAST_EVENTS = 3, 12  # A stream tells its usage at its ends.
_LONGEST_MODEL = 100
# Where providers, frameworks and their dumps put the usage, or the response that has it.
_HOLDERS = (
    *("usage", "usage_metadata", "usageMetadata", "token_usage", "billed_units", "meta", "metadata"),
    *("response", "message", "raw", "kwargs", "response_metadata", "llm_output", "delta", "interaction"),
    *("events", "chunks", "result", "details"),
)
_MODEL = ("model", "model_name", "modelVersion", "model_version", "model_id")
_INPUT = (
    *("prompt_tokens", "input_tokens", "inputTokens", "promptTokenCount", "prompt_token_count"),
    *("total_input_tokens", "prompt_eval_count", "inputTextTokenCount"),
)
_OUTPUT = (
    *("completion_tokens", "output_tokens", "outputTokens", "candidatesTokenCount", "candidates_token_count"),
    *("total_output_tokens", "eval_count", "generation_token_count", "generated_tokens"),
)
_THOUGHTS_APART = ("thoughtsTokenCount", "thoughts_token_count", "total_thought_tokens")
_CACHE_READ_APART = ("cache_read_input_tokens", "cacheReadInputTokens")
_CACHE_WRITE_APART = ("cache_creation_input_tokens", "cacheWriteInputTokens")
_CACHE_READ_WITHIN = ("cachedContentTokenCount", "cached_content_token_count", "cache_read_tokens")
_INPUT_DETAILS = ("prompt_tokens_details", "input_tokens_details", "input_token_details")


@dataclass(frozen=True, slots=True)
class Receipt:
    model: str | None = None
    input_tokens: int = 0  # With those of the cache.
    output_tokens: int = 0  # With those of reasoning.
    cached_tokens: int = 0


def receipt_of(response: object) -> Receipt:
    """Never raises. A stream's counts are running totals, so the largest of each stands."""
    model, counts = "", [0, 0, 0]
    try:
        for part in islice(_parts(response), _MOST_PARTS):
            model = model or get_text(part, *_MODEL)
            counts = list(map(max, counts, _counts(part)))
    except Exception:  # A property of the user's own type raised.
        pass
    return Receipt(model_name(model), *counts)


def model_name(model: str | None) -> str | None:
    """None for what is no model's name, since a field called `model` may hold a model's words."""
    return model if model and len(model) <= _LONGEST_MODEL and model.isascii() and _is_word(model) else None


def _is_word(text: str) -> bool:
    return text.isprintable() and " " not in text


def _parts(response: object) -> Iterator[object]:
    pending = [response]
    for part in islice(pending, _MOST_PARTS):
        if isinstance(part, list | tuple):
            pending += [*part[:_FIRST_EVENTS], *part[_FIRST_EVENTS:][-_LAST_EVENTS:]]
        elif not isinstance(part, str | bytes | int | float):
            yield part
            pending += [inner for name in _HOLDERS if (inner := get(part, name)) is not None]


def _counts(part: object) -> tuple[int, int, int]:
    read, plain = _count(part, *_CACHE_READ_APART), _count(part, *_INPUT)
    within = _count(part, *_CACHE_READ_WITHIN) or _count(
        get(part, *_INPUT_DETAILS), "cached_tokens", "cache_read"
    )
    # LiteLLM gives both kinds, and its prompt tokens hold the cache's already.
    apart = 0 if get(part, "prompt_tokens") else read + _count(part, *_CACHE_WRITE_APART)
    return (
        plain + apart,
        _count(part, *_OUTPUT) + _count(part, *_THOUGHTS_APART),
        min(plain + apart, read or within),
    )


def _count(part: object, *names: str) -> int:
    value = get(part, *names)
    return int(value) if isinstance(value, int | float) and 0 < value <= _MOST_TOKENS else 0
