"""An error means the same with a status, in a 200, in a stream and in a wrapper."""

import json
from dataclasses import replace

import pytest
from temporalio.exceptions import ApplicationError

from tests.faults.clients import call_httpx, call_openai, raised_by
from tripgate import judge, require_answer
from tripgate.circuits.faults import classify, fault
from tripgate.circuits.faults.responses import sort_verdict

EVENTS = {"Content-Type": "text/event-stream"}


def error(message="Unhelpful", **fields):
    return {"message": message, "param": None, **fields}


ERRORS = [
    (429, error(code=429), fault.RATE_LIMITED),
    (429, error(code="429"), fault.RATE_LIMITED),
    (429, error(status="RESOURCE_EXHAUSTED"), fault.RATE_LIMITED),
    (429, error("Try again in 2s.", code="rate_limit_exceeded"), replace(fault.RATE_LIMITED, retry_after=2)),
    (502, error(code=502, metadata={"error_type": "rate_limit_exceeded"}), fault.RATE_LIMITED),
    (500, error(code="server_error"), fault.SERVER_ERROR),
    (500, error(type="api_error"), fault.SERVER_ERROR),
    (529, error(type="overloaded_error"), fault.OVERLOADED),
    (504, error(code=504), fault.TIMEOUT),
    (402, error(code=402), fault.OUT_OF_CREDIT),
    (429, error(code="insufficient_quota"), fault.OUT_OF_CREDIT),
    (401, error(code=401), fault.KEY_REJECTED),
    (403, error("Method does not allow unregistered callers", code=403), fault.KEY_REJECTED),
    (404, error(code="model_not_found"), fault.MODEL_GONE),
    (400, error("The supported API model names are a or b, but you passed c.", code=400), fault.MODEL_GONE),
    # The request's own faults, under statuses that would blame the key or the provider.
    (403, error(code=403, metadata={"patterns": ["secret"]}), fault.FILTERED),
    (403, error("Request blocked: it holds an address", code=403), fault.FILTERED),
    (400, error(code=400, metadata={"error_type": "content_policy_violation"}), fault.FILTERED),
    (403, error("No permission for the File f1, or it may not exist.", code=403), fault.BAD_REQUEST),
    (403, error("CachedContent not found", status="PERMISSION_DENIED"), fault.BAD_REQUEST),
    (400, error(code="invalid_image"), fault.BAD_REQUEST),
    (400, error(code="failed_to_download_image"), fault.BAD_REQUEST),
    (500, error("audio input is not supported", code=500, type="server_error"), fault.BAD_REQUEST),
    (500, error("input (9 tokens) is too large to process", code=500, type="server_error"), fault.TOO_LONG),
    (429, error("Request too large for shelf-1", code="rate_limit_exceeded"), fault.TOO_LONG),
    # A code outranks the prose, in which a user's own words may stand.
    (400, error("Insufficient credits", code="invalid_image_url"), fault.BAD_REQUEST),
    (400, error("Invalid value: 'insufficient funds'", code=400), fault.BAD_REQUEST),
    (400, error("Error: invalid API key is no role", code=400, param="messages"), fault.BAD_REQUEST),
    (429, error("Input tokens exceed your minute's share", type="rate_limit_error"), fault.RATE_LIMITED),
    (529, error("The prompt is too long to wait for", type="overloaded_error"), fault.OVERLOADED),
]


def with_a_200(expected):
    """The request's own fault has no exception to fail the call with, so it is a refusal."""
    if expected == fault.TOO_LONG:
        return fault.Fault("refused", "inference_prompt_too_long")
    return replace(expected, kind="refused") if expected.kind == "neutral" else expected


@pytest.mark.parametrize(("status", "body", "expected"), ERRORS)
def test_an_exception_says_the_same_from_a_status_a_stream_and_a_wrapper(provider, status, body, expected):
    url = provider.answer(status, {"error": body})
    raised = raised_by(call_openai, url)
    assert classify(raised) == classify(raised_by(call_httpx, url)) == expected
    for printed in (repr({"error": body}), json.dumps({"error": body})):
        wrapper = ApplicationError(f"Error code: {status} - {printed}", type=type(raised).__name__)
        assert classify(wrapper) == expected
    stream = f"data: {json.dumps({'error': body})}\n\n".encode()
    assert (
        classify(raised_by(list, call_openai(provider.answer(200, stream, EVENTS), stream=True))) == expected
    )


@pytest.mark.parametrize(("status", "body", "expected"), ERRORS)
def test_a_200_says_the_same_whether_it_is_returned_required_or_crashed_on(provider, status, body, expected):
    def unpack(url):
        reply = call_openai(url)
        return reply.choices[0].message.content

    chunk = {"object": "chat.completion.chunk", "choices": [{"delta": {"content": "The"}}]}
    responses = [
        {"error": body},
        {"object": "response", "status": "failed", "output": [], "error": body},
        {"object": "chat.completion", "choices": [{"message": {}, "finish_reason": "error", "error": body}]},
        [chunk, {**chunk, "error": body}],
        [chunk, {"type": "error", "error": body}],
    ]
    for response in responses:
        assert sort_verdict(judge(response)) == with_a_200(expected), response
        assert classify(raised_by(require_answer, response)) == with_a_200(expected)
    assert classify(raised_by(unpack, provider.answer(200, {"error": body}))) == with_a_200(expected)


def test_the_name_of_an_event_is_the_code_of_an_error_in_a_bedrock_stream():
    events = [{"messageStart": {"role": "assistant"}}, {"throttlingException": {"message": "Wait."}}]
    assert sort_verdict(judge(events)) == fault.RATE_LIMITED


@pytest.mark.parametrize("printed", ["{" * 2000 + "}" * 1000, "{'a': f()}", "{[]: 1}", "{\0}", "}{", "{1}"])
def test_a_message_that_only_looks_like_a_body_is_sorted_by_its_status(printed):
    assert classify(ApplicationError(f"Error code: 503 - {printed}")) == fault.OVERLOADED
