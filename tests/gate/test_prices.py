"""Dollars agree with `genai-prices`, or are left out."""

import genai_prices
import pytest

from tripgate.activities.gate.prices import Prices
from tripgate.circuits.judging.receipts import Receipt, receipt_of

CHAT = {"prompt_tokens": 3000, "completion_tokens": 500, "total_tokens": 3500}
THINKING = {"completion_tokens_details": {"reasoning_tokens": 400}}
CLAUDE = {
    "input_tokens": 20,
    "output_tokens": 5,
    "cache_read_input_tokens": 700,
    "cache_creation_input_tokens": 9000,
}
AN_HOUR = {"cache_creation": {"ephemeral_5m_input_tokens": 1000, "ephemeral_1h_input_tokens": 8000}}
BEDROCK = {"inputTokens": 9000, "outputTokens": 5, "cacheReadInputTokens": 7000, "totalTokens": 16005}


@pytest.fixture(scope="module")
def dollars():
    prices = Prices()
    prices.load()
    return lambda receipt: prices.usage_of(receipt).usd


@pytest.mark.parametrize(
    ("provider", "flavor", "model", "usage"),
    [
        ("openai", "chat", "gpt-5", {**CHAT, **THINKING, "prompt_tokens_details": {"cached_tokens": 2000}}),
        ("x-ai", "chat", "grok-4-0709", {**CHAT, **THINKING, "total_tokens": 3900}),
        ("anthropic", "default", "claude-sonnet-4-5", CLAUDE),
        ("anthropic", "default", "claude-sonnet-4-5", {**CLAUDE, **AN_HOUR}),
        ("aws", "anthropic", "eu.anthropic.claude-sonnet-4-5-20250929-v1:0", CLAUDE),
        ("openrouter", "chat", "meta-llama/llama-3.3-70b-instruct", CHAT),
    ],
)
def test_a_response_costs_what_genai_prices_makes_of_it(dollars, provider, flavor, model, usage):
    body = {"model": model, "usage": usage}
    theirs = (
        genai_prices.extract_usage(body, provider_id=provider, api_flavor=flavor).calc_price().total_price
    )
    assert dollars(receipt_of(body)) == pytest.approx(float(theirs))
    assert theirs > 0


def test_the_total_tells_whether_the_input_holds_the_cache():
    within = {**BEDROCK, "totalTokens": 9005}
    assert [receipt_of({"usage": usage}).input_tokens for usage in (BEDROCK, within)] == [16000, 9000]


@pytest.mark.parametrize(
    ("model", "usd"),
    [
        ("openai:gpt-4o", 2.5),
        ("azure/gpt-4o", 2.5),
        ("deepseek/deepseek-r1:free", 0),
        ("openrouter/deepseek/deepseek-r1:free", 0),
        ("deepseek/deepseek-r1", None),  # DeepSeek's own price and OpenRouter's differ.
        ("deepseek-r1:8b", None),
        ("ollama/deepseek-r1", None),
    ],
)
def test_a_name_is_priced_only_where_it_is_certain(dollars, model, usd):
    assert dollars(Receipt(model, 10**6, 0)) == usd


@pytest.mark.parametrize(
    "more",
    [
        {"usage": {**CHAT, "prompt_tokens_details": {"audio_tokens": 2000}}},
        {"usage": {**CHAT, "server_tool_use": {"web_search_requests": 2}}},
        {"usage": CHAT, "service_tier": "flex"},
        {"prompt_eval_count": 3000},
    ],
)
def test_what_the_list_price_of_tokens_does_not_cover_is_left_out(dollars, more):
    receipt = receipt_of({"model": "gpt-4o", **more})
    assert (receipt.input_tokens, dollars(receipt)) == (3000, None)
