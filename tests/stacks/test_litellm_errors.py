"""What LiteLLM raises for blank answers and for providers' errors.

Requires: litellm
"""

# The fixtures are imported.
# ruff: noqa: F401, F811

import os

os.environ["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"

import litellm
import pytest
from temporalio.exceptions import ApplicationError

from tests.faults.conftest import closed_url, provider
from tests.stacks.failing import ERRORS, chat, outcome
from tripgate.circuits.faults import Fault, classify

MESSAGES = [{"role": "user", "content": "Hi"}]


def options(url, model="openai/m"):
    return {"model": model, "api_base": url, "api_key": "dummy", "max_retries": 0}


def ask(url, model="openai/m", messages=MESSAGES):
    reply = litellm.completion(messages=messages, **options(url, model))
    return reply.choices[0].message.content.split()[1]


@pytest.mark.parametrize("model", ["openai/m", "anthropic/m", "groq/m", "gemini/m"])
@pytest.mark.parametrize(("status", "body", "expected"), ERRORS)
def test_error_sorts_as_the_providers_does(provider, model, status, body, expected):
    assert outcome(ask, provider.answer(status, body), model) == expected


@pytest.mark.parametrize(("status", "body", "expected"), ERRORS)
async def test_error_of_an_async_call_does_too(provider, status, body, expected):
    with pytest.raises(Exception, match="litellm") as raised:
        await litellm.acompletion(messages=MESSAGES, **options(provider.answer(status, body)))
    assert outcome(raised.value) == expected


def test_a_router_whose_deployments_all_cool_down_is_a_rate_limit(provider):
    url = provider.answer(429, {"error": {"message": "Slow down"}})
    deployments = [{"model_name": "m", "litellm_params": options(url, f"openai/{name}")} for name in "ab"]
    router = litellm.Router(deployments, num_retries=0, allowed_fails=0, cooldown_time=20)
    for _ in range(20):
        with pytest.raises(Exception, match=r"Slow down|No deployments") as raised:
            router.completion("m", MESSAGES)
        if isinstance(raised.value, ValueError):
            break
    assert type(raised.value).__name__ == "RouterRateLimitError"
    for error in (raised.value, ApplicationError(str(raised.value), type="RouterRateLimitError")):
        assert classify(error) == Fault("failed", "provider_rate_limited", retry_after=20)


def test_refused_connection_is_not_a_server_error(closed_url):
    assert outcome(ask, closed_url) == "failed provider_unreachable"


@pytest.mark.parametrize("body", [chat(None), chat(""), {**chat(""), "choices": []}])
def test_crash_on_a_blank_answer_is_a_noop(provider, body):
    assert outcome(ask, provider.answer(200, body)).startswith("noop")


def test_bug_on_a_good_answer_or_in_the_request_is_no_noop(provider):
    url = provider.answer(200, chat("Shelf"))
    assert outcome(ask, url) == "neutral application_error"
    for model in ("openai/m", "anthropic/m"):
        assert not outcome(ask, url, model, [7]).startswith("noop")


def test_no_embedding_or_image_is_a_noop(provider):
    url = provider.answer(200, {"object": "list", "created": 1, "data": [], "model": "m"})

    def embed():
        reply = litellm.embedding(input=["atlas"], **options(url))
        return reply.data[0]

    def draw():
        reply = litellm.image_generation(prompt="atlas", **options(url, "openai/dall-e-3"))
        return reply.data[0]

    assert [outcome(embed)[:4], outcome(draw)[:4]] == ["noop", "noop"]
