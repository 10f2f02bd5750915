"""Real clients against a loopback server."""

import json
from datetime import UTC, datetime

import ollama
import pytest
from pydantic import BaseModel

from tests.faults.clients import (
    CLIENTS,
    MESSAGES,
    SDKS,
    anthropic_client,
    aws_client,
    call_anthropic,
    call_bedrock,
    call_gemini,
    call_httpx,
    call_ollama,
    call_openai,
    call_requests,
    openai_client,
    raised_by,
)
from tests.judging import wire
from tripgate.circuits.faults import Fault, classify
from tripgate.circuits.judging import judge

EVENTS = {"Content-Type": "text/event-stream"}


def error(message="It went wrong", **fields):
    return {"error": {"message": message, **fields}}


@pytest.mark.parametrize("call", CLIENTS)
def test_status_decides(provider, call):
    expected = {
        400: Fault("neutral", "request_invalid"),
        401: Fault("failed", "provider_key_rejected"),
        402: Fault("failed", "provider_out_of_credit"),
        404: Fault("neutral", "request_invalid"),
        413: Fault("neutral", "request_too_long"),
        429: Fault("failed", "provider_rate_limited"),
        500: Fault("failed", "provider_server_error"),
        504: Fault("failed", "provider_timeout"),
        529: Fault("failed", "provider_overloaded"),
    }
    body = error("Item 503 of 429 has 400 parts")
    assert {code: classify(raised_by(call, provider.answer(code, body))) for code in expected} == expected


@pytest.mark.parametrize("call", CLIENTS)
def test_connection_refused(closed_url, call):
    assert classify(raised_by(call, closed_url)) == Fault("failed", "provider_unreachable")


@pytest.mark.parametrize("call", CLIENTS)
def test_no_reply(silent_url, call):
    assert classify(raised_by(call, silent_url, timeout=0.05)) == Fault("failed", "provider_timeout")


@pytest.mark.parametrize("call", CLIENTS)
def test_connection_lost_in_the_body(provider, call):
    url = provider.answer(200, b"{", {"Content-Length": 99})
    assert classify(raised_by(call, url)) == Fault("failed", "provider_unreachable")


@pytest.mark.parametrize("call", [call_openai, call_gemini, call_ollama, call_httpx, call_requests])
def test_body_that_is_not_json(provider, call):
    assert classify(raised_by(call, provider.answer(200, b"<html>"))) == Fault(
        "failed", "provider_bad_response"
    )


@pytest.mark.parametrize(
    ("call", "status", "body", "signature"),
    [
        (
            call_anthropic,
            400,
            error("Your credit balance is too low to access the API"),
            "provider_out_of_credit",
        ),
        (call_openai, 400, error(code="billing_hard_limit_reached"), "provider_out_of_credit"),
        (call_openai, 429, error(code="insufficient_quota"), "provider_out_of_credit"),
        (call_gemini, 400, error(details=[{"reason": "API_KEY_INVALID"}]), "provider_key_rejected"),
        (call_openai, 400, error(code="context_length_exceeded"), "request_too_long"),
        (call_openai, 429, error("Request too large for m on tokens per min"), "request_too_long"),
        (call_openai, 500, error(type="exceed_context_size_error"), "request_too_long"),
        (call_ollama, 500, {"error": "the input length exceeds the context length"}, "request_too_long"),
        (call_anthropic, 400, error("prompt is too long: 250000 tokens > 200000"), "request_too_long"),
        (call_bedrock, 400, {"message": "Input is too long for requested model."}, "request_too_long"),
        (call_bedrock, 400, {"__type": "ServiceQuotaExceededException"}, "provider_rate_limited"),
        (call_openai, 400, error(code="content_filter"), "inference_content_filtered"),
        (call_httpx, 400, error(code="content_filter"), "inference_content_filtered"),
        (call_requests, 403, error(metadata={"flagged_input": "x"}), "inference_content_filtered"),
        (
            call_anthropic,
            400,
            error("Output blocked by content filtering policy"),
            "inference_content_filtered",
        ),
    ],
)
def test_body_outranks_a_misleading_status(provider, call, status, body, signature):
    kind = {"provider": "failed", "request": "neutral", "inference": "refused"}[signature.partition("_")[0]]
    assert classify(raised_by(call, provider.answer(status, body))) == Fault(kind, signature)


@pytest.mark.parametrize(
    ("call", "stream", "signature"),
    [
        (call_openai, f"data: {json.dumps(error())}\n\n", "inference_error_in_response"),
        (
            call_anthropic,
            f"event: error\ndata: {json.dumps(error(type='overloaded_error'))}\n\n",
            "provider_overloaded",
        ),
        (call_ollama, '{"error": "the runner stopped"}\n', "inference_error_in_response"),
    ],
)
def test_error_event_in_a_stream(provider, call, stream, signature):
    events = call(provider.answer(200, stream.encode(), EVENTS), stream=True)
    assert classify(raised_by(list, events)) == Fault("failed", signature)


class Book(BaseModel):
    title: str


@pytest.mark.parametrize(
    ("finish", "expected"),
    [
        ("length", Fault("failed", "inference_output_cut_off", noop=True)),
        ("stop", Fault("failed", "inference_json_schema_mismatch", noop=True)),
        ("content_filter", Fault("refused", "inference_content_filtered")),
    ],
)
def test_openai_parse_reports_a_noop(provider, finish, expected):
    parse = openai_client(provider.answer(200, wire.chat('{"ti', finish=finish))).chat.completions.parse
    assert classify(raised_by(parse, model="m", messages=MESSAGES, response_format=Book)) == expected


def test_anthropic_parse_reports_a_noop(provider):
    parse = anthropic_client(provider.answer(200, wire.claude({"type": "text", "text": "{}"}))).messages.parse
    raised = raised_by(parse, model="m", max_tokens=9, messages=MESSAGES, output_format=Book)
    assert classify(raised) == Fault("failed", "inference_json_schema_mismatch", noop=True)


def test_request_that_was_never_sent_is_neutral(closed_url):
    converse = aws_client("bedrock-runtime", closed_url).converse
    unsent = [raised_by(converse), raised_by(call_httpx, "127.0.0.1"), ollama.RequestError("no model")]
    assert {classify(raised) for raised in unsent} == {Fault("neutral", "request_invalid")}


def test_other_aws_services_are_storage(provider, closed_url):
    for url in (provider.answer(503), closed_url):
        s3 = raised_by(aws_client("s3", url).get_object, Bucket="books", Key="atlas")
        dynamodb = raised_by(aws_client("dynamodb", url).list_tables)
        assert classify(s3) == classify(dynamodb) == Fault("neutral", "application_storage")


@pytest.mark.parametrize(
    "call", [call for call in CLIENTS if call is not call_ollama]
)  # It drops the headers.
def test_retry_after_header(provider, call):
    assert classify(raised_by(call, provider.answer(429, error(), {"Retry-After": 20}))).retry_after == 20


@pytest.mark.parametrize(
    ("headers", "message", "seconds"),
    [
        ({"Retry-After": "2", "retry-after-ms": "1500"}, "", 1.5),
        ({"Retry-After": "0"}, "Try again in 20s", 0),
        ({"Retry-After": "9" * 400}, "", 3600),
        ({"Retry-After": "-5"}, "", None),
        ({"Retry-After": "nan"}, "", None),
        ({"Retry-After": "Tue, 01 Jan 2030 00:01:00 GMT", "Date": "Tue, 01 Jan 2030 00:00:15 GMT"}, "", 45),
        ({"Retry-After": "Tue, 01 Jan 2030 00:01:00 GMT", "Date": "Tue, 01 Jan 2030 00:05:00 GMT"}, "", 0),
        ({"Retry-After": "Tue, 01 Jan 2030 00:01:00 GMT"}, "", None),
        ({}, "Limit 30000, used 29000. Please try again in 20s.", 20),
        ({}, "Please try again in 1m30.5s. Visit", 90.5),
        ({}, "Please try again in 250ms", 0.25),
        ({}, "Please retry after 2 minutes.", 120),
        ({}, "Try again in 2 steps", None),
    ],
)
def test_retry_after_forms(provider, headers, message, seconds):
    raised = raised_by(call_openai, provider.answer(429, error(message), headers))
    assert classify(raised).retry_after == seconds


def test_retry_after_date_against_now(provider):
    raised = raised_by(
        call_openai, provider.answer(503, headers={"Retry-After": "Tue, 01 Jan 2030 00:01:00 GMT"})
    )
    now = datetime(2030, 1, 1, tzinfo=UTC)
    assert classify(raised, now).retry_after == classify(raised, now.timestamp()).retry_after == 60


def test_gemini_retry_info(provider):
    info = {"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": "34.5s"}
    url = provider.answer(
        429, error(code=429, status="RESOURCE_EXHAUSTED", details=[{"violations": []}, info])
    )
    assert classify(raised_by(call_gemini, url)) == Fault("failed", "provider_rate_limited", 34.5)


@pytest.mark.parametrize(("call", "index"), list(zip(SDKS, [0, 2, 3, 4, 6], strict=True)))
def test_what_a_real_client_returns_is_judged(provider, call, index):
    assert judge(call(provider.answer(200, wire.saying("Four.")[index]))).value == "Four."
    assert judge(call(provider.answer(200, wire.saying("")[index]))).kind == "noop"


@pytest.mark.parametrize("call", [call_openai, call_anthropic, call_gemini])
def test_error_in_a_200_is_a_noop_through_a_real_client(provider, call):
    assert judge(call(provider.answer(200, error(code=502)))).kind == "noop"
