"""Which model a response came from, and the tokens that it says it used."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from tripgate.circuits.judging.fields import get, get_list, get_text

_MOST_PARTS = 200
_MOST_TOKENS = 10**9
_FIRST_EVENTS, _LAST_EVENTS = 3, 12  # A stream tells its usage at its ends.
_LONGEST_MODEL = 100
# Where providers, frameworks and their dumps put the usage, or the response that has it.
_HOLDERS = (
    "usage",
    "usage_metadata",
    "usageMetadata",
    "token_usage",
    "billed_units",
    "meta",
    "metadata",
    "response",
    "message",
    "raw",
    "kwargs",
    "response_metadata",
    "llm_output",
    "delta",
    "interaction",
    "events",
    "chunks",
    "result",
    "details",
)
_MODEL = ("model", "model_name", "modelVersion", "model_version", "model_id")
_INPUT = (
    "prompt_tokens",
    "input_tokens",
    "inputTokens",
    "promptTokenCount",
    "prompt_token_count",
    "total_input_tokens",
    "prompt_eval_count",
    "inputTextTokenCount",
)
_OUTPUT = (
    "completion_tokens",
    "output_tokens",
    "outputTokens",
    "candidatesTokenCount",
    "candidates_token_count",
    "total_output_tokens",
    "eval_count",
    "generation_token_count",
    "generated_tokens",
)
_THOUGHTS_APART = ("thoughtsTokenCount", "thoughts_token_count", "total_thought_tokens")
_CACHE_READ_APART = ("cache_read_input_tokens", "cacheReadInputTokens")
_CACHE_WRITE_APART = ("cache_creation_input_tokens", "cacheWriteInputTokens")
_CACHE_WRITE_WITHIN = ("cache_write_tokens", "cache_creation")
_TOTAL = ("total_tokens", "totalTokens")
_OUTPUT_DETAILS = ("completion_tokens_details", "output_tokens_details", "output_token_details")
_MODALITIES = (
    "promptTokensDetails",
    "prompt_tokens_details",
    "candidatesTokensDetails",
    "candidates_tokens_details",
)
_USUAL_TIERS = ("", "auto", "default", "standard", "on_demand")
_CACHE_READ_WITHIN = ("cachedContentTokenCount", "cached_content_token_count", "cache_read_tokens")
_INPUT_DETAILS = ("prompt_tokens_details", "input_tokens_details", "input_token_details")


@dataclass(frozen=True, slots=True)
class Receipt:
    model: str | None = None
    input_tokens: int = 0  # Includes the tokens read from the cache or written to it.
    output_tokens: int = 0  # Includes the tokens of reasoning.
    cached_tokens: int = 0
    cache_write_tokens: int = 0
    hour_cache_write_tokens: int = 0  # The cache writes that are kept for an hour, which costs more.
    has_list_price: bool = True  # False if the usual prices of tokens are not what it cost.


def receipt_of(response: object) -> Receipt:
    """Never raises. A stream's counts are running totals, so the largest of each stands."""
    model, counts, has_list_price = "", [0] * 5, True
    try:
        for part in islice(_parts(response), _MOST_PARTS):
            model = model or get_text(part, *_MODEL)
            counts = list(map(max, counts, _counts(part)))
            has_list_price = has_list_price and not _is_priced_otherwise(part)
    except Exception:  # A property of the user's own type raised.
        pass
    read, written, cached, cache_written, for_an_hour = counts
    return Receipt(model_name(model), read, written, cached, cache_written, for_an_hour, has_list_price)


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


def _counts(part: object) -> tuple[int, int, int, int, int]:
    """In the order of a receipt's fields. Providers differ on what a count holds already, which the total tells."""
    plain, output, total = _count(part, *_INPUT), _count(part, *_OUTPUT), _count(part, *_TOTAL)
    read, written, details = (
        _count(part, *_CACHE_READ_APART),
        _count(part, *_CACHE_WRITE_APART),
        get(part, *_INPUT_DETAILS),
    )
    # LiteLLM gives both kinds of count, and Strands gives OpenAI's under Bedrock's names.
    holds_cache = get(part, "prompt_tokens") or (total == plain + output and plain >= read + written)
    whole = plain if holds_cache else plain + read + written
    reasoning = _count(get(part, *_OUTPUT_DETAILS), "reasoning_tokens") or _count(part, "reasoning_tokens")
    if reasoning > output or (reasoning and total == whole + output + reasoning):  # As xAI counts.
        output += reasoning
    read = min(
        whole, read or _count(part, *_CACHE_READ_WITHIN) or _count(details, "cached_tokens", "cache_read")
    )
    written = written or _count(part, *_CACHE_WRITE_WITHIN) or _count(details, *_CACHE_WRITE_WITHIN)
    written = min(whole - read, written)
    for_an_hour = max(
        _count(get(part, "cache_creation") or details, "ephemeral_1h_input_tokens"),
        sum(_count(it, "inputTokens") for it in get_list(part, "cacheDetails") if get(it, "ttl") == "1h"),
    )
    return whole, output + _count(part, *_THOUGHTS_APART), read, written, min(written, for_an_hour)


def _is_priced_otherwise(part: object) -> bool:
    """As audio, images that were made, searches, a batch or a priority are. A model that Ollama ran is free."""
    details = [get(part, *_INPUT_DETAILS), get(part, *_OUTPUT_DETAILS)]
    kinds = [(name, get_text(it, "modality")) for name in _MODALITIES for it in get_list(part, name)]
    return bool(
        any(_count(it, "audio_tokens", "audio") for it in details)
        or _count(details[1], "image_tokens")
        or any(kind == "AUDIO" or (kind == "IMAGE" and name.startswith("candidates")) for name, kind in kinds)
        or _count(get(part, "server_tool_use"), "web_search_requests")
        or get_text(part, "service_tier") not in _USUAL_TIERS
        or get(part, "prompt_eval_count", "eval_count") is not None
    )


def _count(part: object, *names: str) -> int:
    value = get(part, *names)
    return int(value) if isinstance(value, int | float) and 0 < value <= _MOST_TOKENS else 0
