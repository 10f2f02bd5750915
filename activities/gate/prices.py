"""What a model's tokens cost: as the user says, or else as `genai-prices` does, from the data that it ships."""

from __future__ import annotations

import fnmatch
import importlib.util
import math
import re
import threading
from collections.abc import Mapping
from contextlib import suppress

from tripgate.circuits.cost import Usage
from tripgate.circuits.judging.receipts import Receipt

_HIGHEST_PRICE = 1e6
_AGREEING = 1.1
_ON_BEDROCK = re.compile(
    r"(?:[a-z-]+\.)?(?:ai21|amazon|anthropic|cohere|deepseek|meta|mistral|openai|qwen|writer)\."
)
# Frameworks' names for providers that `genai-prices` knows by another.
_PROVIDERS = {"vertex_ai": "google", "google_genai": "google", "bedrock_converse": "aws"}


class Prices:
    def __init__(self, given: Mapping[str, tuple[float, float]] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise TypeError('prices must be a dict such as {"my-model": (0.50, 1.50)}')
        self._given = {pattern: _checked(pattern, price) for pattern, price in (given or {}).items()}
        self._loading: threading.Thread | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prices) and self._given == other._given

    def __hash__(self) -> int:
        return hash(frozenset(self._given.items()))

    def load(self) -> None:
        """In a thread, since reading the price list would hold the event loop."""
        if self._loading is None and importlib.util.find_spec("genai_prices"):
            self._loading = threading.Thread(target=_listed, args=(Receipt("gpt-4o"),), daemon=True)
            self._loading.start()

    def usage_of(self, receipt: Receipt) -> Usage:
        model = receipt.model or ""
        matching = (price for pattern, price in self._given.items() if fnmatch.fnmatchcase(model, pattern))
        usd = None
        if price := self._given.get(model) or next(matching, None):
            usd = (receipt.input_tokens * price[0] + receipt.output_tokens * price[1]) / 1e6
        elif model and self._loading and receipt.has_list_price:
            usd = _listed(receipt)
        return Usage(receipt.input_tokens, receipt.output_tokens, usd)


def _listed(receipt: Receipt) -> float | None:
    """None unless every reading of the model's name that has a price has about the same."""
    with suppress(Exception):  # Another version of genai-prices may work differently.
        import genai_prices

        usage = genai_prices.Usage(
            input_tokens=receipt.input_tokens,
            output_tokens=receipt.output_tokens,
            cache_read_tokens=receipt.cached_tokens,
            cache_write_tokens=receipt.cache_write_tokens,
            cache_write_1h_tokens=receipt.hour_cache_write_tokens,
        )
        prices = []
        for provider, name in _readings(receipt.model or ""):
            with suppress(LookupError):
                prices.append(float(genai_prices.calc_price(usage, name, provider_id=provider).total_price))
        if prices and max(prices) <= _AGREEING * min(prices):
            return prices[0]
    return None


def _readings(model: str) -> list[tuple[str | None, str]]:
    """Each provider and model that a name may stand for. With None, `genai-prices` finds the model's maker."""
    model = model.removeprefix("models/")
    if _ON_BEDROCK.match(model):
        return [("aws", model)]
    if found := re.fullmatch(r"([\w-]+)/(.+)", model):
        # LiteLLM puts the provider first, and OpenRouter the maker.
        provider = _PROVIDERS.get(found[1], found[1])
        if model.endswith(":free") and provider != "openrouter":
            return [("openrouter", model)]
        return [("openrouter", model), (provider, found[2])]
    if not model.startswith("ft:") and (found := re.fullmatch(r"([^:]+):(.+)", model)):
        # pydantic-ai and LangChain put the provider first. Ollama's `name:tag` names none, and so has no price.
        return [(_PROVIDERS.get(found[1], found[1]), found[2])]
    return [(None, model)]


def _checked(pattern: object, price: object) -> tuple[float, float]:
    if isinstance(pattern, str) and isinstance(price, tuple | list) and len(price) == 2:
        numbers = [each for each in price if isinstance(each, int | float) and not isinstance(each, bool)]
        if len(numbers) == 2 and all(math.isfinite(each) and 0 <= each <= _HIGHEST_PRICE for each in numbers):
            return float(numbers[0]), float(numbers[1])
    raise ValueError(
        f"the price of {pattern!r} must be two numbers, the US dollars for a million input and a million output "
        f"tokens, not {price!r}"
    )
