"""Errors whose status alone would blame the request."""

import pytest
from temporalio.exceptions import ApplicationError

from tests.faults.clients import (
    call_anthropic,
    call_bedrock,
    call_gemini,
    call_httpx,
    call_ollama,
    call_openai,
    raised_by,
)
from tripgate.circuits.faults import Fault, classify

GONE = Fault("failed", "provider_model_not_found", permanent=True)
INVALID, TOO_LONG = Fault("neutral", "request_invalid"), Fault("neutral", "request_too_long")
KEY = Fault("failed", "provider_key_rejected")


def error(message="Unhelpful", **fields):
    return {"error": {"message": message, **fields}}


@pytest.mark.parametrize(
    ("call", "status", "body", "expected"),
    [
        (call_openai, 404, error(code="model_not_found"), GONE),
        (call_openai, 404, error(code="DeploymentNotFound"), GONE),
        (call_openai, 400, error(code="model_decommissioned"), GONE),
        (call_openai, 400, {"object": "error", "message": "Invalid model: shelf-1"}, GONE),
        (call_openai, 404, {"object": "error", "message": "The model `shelf-1` does not exist."}, GONE),
        (call_openai, 404, error("No endpoints found for acme/shelf-1.", code=404), GONE),
        (call_openai, 400, error("acme/shelf-1 is not a valid model ID", code=400), GONE),
        (call_openai, 400, error("/chat/completions: Invalid model name passed in model=shelf-1."), GONE),
        (call_openai, 410, error("Gone"), GONE),
        (call_anthropic, 404, error("model: shelf-1", type="not_found_error"), GONE),
        (call_gemini, 404, error("models/shelf-1 is not found for API version v1", status="NOT_FOUND"), GONE),
        (call_gemini, 404, error("Publisher Model `models/shelf-1` was not found", status="NOT_FOUND"), GONE),
        (call_gemini, 404, error("This model models/shelf-1 is no longer available.", status="NOT_FOUND"), GONE),
        (call_ollama, 404, {"error": 'model "shelf-1" not found, try pulling it first'}, GONE),
        (call_bedrock, 400, {"message": "The provided model identifier is invalid."}, GONE),
        (call_bedrock, 404, {"message": "This model version has reached the end of its life."}, GONE),
        (call_openai, 404, error("No such File object: file-1"), INVALID),
        (call_openai, 404, error("Previous response with id 'resp_1' not found."), INVALID),
        (call_openai, 404, error("No endpoints found that support image input"), INVALID),
        (call_openai, 410, error("Container is expired."), INVALID),
        (call_openai, 400, error("Bad input 'my model T was retired; invalid API key'"), INVALID),
        (call_openai, 400, error("`top_k` is deprecated for this model."), INVALID),
        (call_anthropic, 404, error("File not found: file_1", type="not_found_error"), INVALID),
        (call_gemini, 404, error("File files/model-1 not found.", status="NOT_FOUND"), INVALID),
        (call_openai, 400, {"code": "invalid-argument", "error": "Incorrect API key given."}, KEY),
        (call_openai, 400, error(code="tool_use_failed"), Fault("failed", "inference_tool_call_broken", noop=True)),
        (
            call_openai, 400, error(code="json_validate_failed"),
            Fault("failed", "inference_json_parse_empty", noop=True),
        ),
        (call_bedrock, 400, {"message": "Number of input tokens exceeds the limit."}, TOO_LONG),
        (call_openai, 400, error("prompt too long by 9 tokens"), TOO_LONG),
        (call_openai, 400, error(type="too_many_prompt_tokens"), TOO_LONG),
        (call_openai, 400, {"message": "too many tokens: 9 over", "error_type": "TOO_MANY_TOKENS"}, TOO_LONG),
    ],
)  # fmt: skip
def test_body_decides_in_the_sdk_over_plain_http_and_when_only_the_message_is_left(
    provider, call, status, body, expected
):
    url = provider.answer(status, body)
    raised = raised_by(call, url)
    assert classify(raised) == expected
    assert classify(raised_by(call_httpx, url)) == expected
    if (
        "Unhelpful" not in str(raised) and str(raised) != f"Error code: {status}"
    ):  # Or the text tells nothing.
        assert classify(ApplicationError(str(raised), type=type(raised).__name__)) == expected


def test_a_wait_of_zero_yields_to_a_longer_one(provider):
    url = provider.answer(429, error(), {"retry-after-ms": 0, "retry-after": 1})
    assert classify(raised_by(call_openai, url)).retry_after == 1
