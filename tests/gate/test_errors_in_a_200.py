"""A provider's error inside a 200 takes its row of the table, as its exception would."""

import pytest

from tripgate import Endpoint, fallbacks, inference_activity
from tripgate.testing import Reply


def failing(stream, **error):
    body = {"error": {"message": "Unhelpful", **error}}
    return Reply(200, iter([body]) if stream else body)


def worker_of(rig, **options):
    endpoint, fallback = Endpoint(rig.model.base_url, "m"), fallbacks.constant("none")
    return rig.worker(
        [inference_activity(rig.name, "ask", name="ask", endpoint=endpoint, fallback=fallback, **options)]
    )


@pytest.mark.parametrize("stream", [False, True])
async def test_a_rate_limit_is_retried_past_max_attempts_and_opens_nothing(rig, stream):
    rig.model.answer = lambda _: failing(stream, code=429) if len(rig.model.calls) <= 5 else "Fine."
    assert (await (await worker_of(rig, stream=stream)).call(attempts=0)).value == "Fine."
    assert (await rig.status()).calls.failed == 0


@pytest.mark.parametrize("stream", [False, True])
async def test_a_server_error_is_retried_up_to_max_attempts(rig, stream):
    rig.model.answer = lambda _: failing(stream, code=502)
    result = await (await worker_of(rig, stream=stream)).call(attempts=0)
    assert (result.reason, len(rig.model.calls)) == ("provider_server_error", 3)


async def test_an_invalid_request_gets_the_fallback_at_once_and_counts_against_nobody(rig):
    rig.model.answer = failing(False, code="invalid_image")
    results = await (await worker_of(rig)).calls(5, attempts=0)
    assert ([each.reason for each in results], len(rig.model.calls)) == (["refused"] * 5, 5)


async def test_shadow_mode_returns_it_with_no_retry(rig):
    rig.model.answer = failing(False, code=502)
    result = await (await worker_of(rig, shadow=True)).call(attempts=0)
    assert (result.value, result.degraded, len(rig.model.calls)) == ("", False, 1)
    await rig.until_status(lambda status: status.failure_counts == {"provider_server_error": 1})
