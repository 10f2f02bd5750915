import asyncio
import socket
import sqlite3
from datetime import timedelta
from urllib.parse import urlsplit

import pytest
import redis.asyncio
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from temporalio.api.failure.v1 import Failure
from temporalio.converter import DataConverter
from temporalio.exceptions import ApplicationError, CancelledError

from tests.faults.clients import call_httpx, call_openai, raised_by
from tripgate.circuits.faults import Fault, classify
from tripgate.circuits.judging import NoOp

OURS = Fault("neutral", "application_error")
STORAGE = Fault("neutral", "application_storage")
CANCELLED = Fault("neutral", "request_cancelled")
TIMEOUT = Fault("failed", "provider_timeout")
RATE_LIMITED = Fault("failed", "provider_rate_limited", 20)


def caused(error, cause):
    error.__cause__ = cause
    return error


@pytest.fixture
def rate_limit(provider):
    return raised_by(call_openai, provider.answer(429, {"error": {"message": "Please try again in 20s."}}))


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (ValueError("503 Service Unavailable: timed out"), OURS),
        (ConnectionResetError(), OURS),
        (OSError(28, "No space left on device"), OURS),
        (FileNotFoundError(), STORAGE),
        (TimeoutError(), TIMEOUT),
        (caused(RuntimeError(), TimeoutError()), TIMEOUT),
        (caused(KeyError(), TimeoutError()), OURS),
        (caused(sqlite3.OperationalError(), TimeoutError()), STORAGE),
        (caused(redis.TimeoutError(), TimeoutError()), STORAGE),
        (caused(asyncio.CancelledError(), TimeoutError()), CANCELLED),
        (CancelledError(), CANCELLED),
        (KeyboardInterrupt(), CANCELLED),
        (caused(RuntimeError(), NoOp("too_vague")), Fault("failed", "too_vague", noop=True)),
        (ApplicationError("x", type="APITimeoutError"), TIMEOUT),
        (ApplicationError("x", type="RateLimitError", next_retry_delay=timedelta(seconds=20)), RATE_LIMITED),
        (
            ApplicationError("credit balance is too low", type="BadRequestError"),
            Fault("failed", "provider_out_of_credit"),
        ),
        (caused(ApplicationError("x", type="OperationalError"), TimeoutError()), STORAGE),
        (ApplicationError("x", type="ConnectionError"), OURS),
    ],
    ids=repr,
)
def test_sorted_by_type(error, expected):
    assert classify(error) == expected


def test_cause_is_followed(rate_limit):
    assert classify(caused(RuntimeError(), caused(ValueError(), rate_limit))) == RATE_LIMITED
    assert classify(caused(ApplicationError("x", type="BadRequestError"), rate_limit)) == RATE_LIMITED


def test_bug_while_handling_a_provider_error_is_a_bug(rate_limit):
    bug = KeyError()
    bug.__context__ = rate_limit
    assert classify(bug) == OURS


def test_group_is_as_bad_as_its_worst_member(rate_limit):
    inner = ExceptionGroup("", [TimeoutError(), rate_limit])
    assert classify(BaseExceptionGroup("", [asyncio.CancelledError(), KeyError(), inner])) == RATE_LIMITED
    assert classify(ExceptionGroup("", [KeyError()])) == OURS


def test_error_that_went_through_temporal(rate_limit):
    converter, failure = DataConverter.default, Failure()
    converter.failure_converter.to_failure(rate_limit, converter.payload_converter, failure)
    assert (
        classify(converter.failure_converter.from_failure(failure, converter.payload_converter))
        == RATE_LIMITED
    )


def test_cycles_and_endless_chains_end():
    first = RuntimeError()
    assert classify(caused(first, caused(ValueError(), first))) == OURS
    chain = RuntimeError()
    for _ in range(5000):
        chain = caused(RuntimeError(), chain)
    assert classify(chain) == OURS


def test_bare_socket_error_is_not_the_providers(closed_url):
    assert classify(raised_by(socket.create_connection, ("127.0.0.1", urlsplit(closed_url).port))) == OURS


async def test_timeout_around_a_cache_is_storage(silent_url):
    cache = redis.asyncio.Redis(host="127.0.0.1", port=urlsplit(silent_url).port, retry=Retry(NoBackoff(), 0))
    with pytest.raises(TimeoutError) as raised:
        async with asyncio.timeout(0.05):
            await cache.get("atlas")
    await cache.aclose()
    assert classify(raised.value) == STORAGE


async def test_timeout_around_anything_else_is_the_providers():
    with pytest.raises(TimeoutError) as raised:
        await asyncio.wait_for(asyncio.Event().wait(), 0.01)
    assert classify(raised.value) == TIMEOUT


def test_http_error_inside_a_database_client_is_storage(closed_url):
    search = eval("lambda url: post(url)", {"__name__": "qdrant_client.http", "post": call_httpx})
    assert classify(raised_by(search, closed_url)) == STORAGE


def test_aiohttp_is_known_by_its_module_and_attributes():
    def aiohttp_error(name, **attributes):
        return type(name, (Exception,), {"__module__": "aiohttp.client_exceptions", **attributes})()

    assert (
        classify(aiohttp_error("ClientResponseError", status=429, headers={"Retry-After": "20"}))
        == RATE_LIMITED
    )
    assert classify(aiohttp_error("ClientConnectionError")) == Fault("failed", "provider_unreachable")


def test_status_on_an_applications_own_exception_means_nothing():
    class RateLimitError(Exception):
        status_code = 429

    assert classify(RateLimitError()) == OURS
