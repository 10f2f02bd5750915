from contextlib import suppress

import pytest
from temporalio.client import WorkflowFailureError

from tests.integrations.inference.wire import streamed
from tripgate import Endpoint, Policy
from tripgate.standalone.servers import free_port
from tripgate.testing import Reply

KEY = "sk-test/0123456789+abcdef"


async def test_only_temporal_retries(start, model):
    model.answer = Reply(503, {"error": {"message": "Overloaded"}})
    worker = await start()
    assert (await worker.call(timeout=60)).reason == "provider_overloaded"
    assert len(model.calls) == 1
    assert (await worker.call(attempts=10)).reason == "provider_overloaded"
    assert len(model.calls) == 1 + 3


async def test_retry_after_delays_the_next_attempt(start, model):
    replies = iter([Reply(429, {"error": {"message": "Slow down"}}, {"Retry-After": "1"}), "Now"])
    model.answer = lambda _: next(replies)
    assert (await (await start()).call(attempts=2, timeout=60)).value == "Now"
    assert model.calls[1].at - model.calls[0].at >= 1


async def test_a_bad_request_is_neither_retried_nor_counted(start, rig):
    rig.model.answer = Reply(404, {"error": {"message": "No model named small"}})
    worker = await start(policy=Policy(threshold=1))
    for _ in range(2):
        with pytest.raises(WorkflowFailureError) as failure:
            await worker.call(attempts=0, timeout=60)
        assert "No model named small" in str(failure.value.cause.cause)
    assert len(rig.model.calls) == 2


async def test_an_endpoint_that_is_down_opens_the_circuit(start, rig):
    endpoint = Endpoint(f"http://127.0.0.1:{free_port()}/v1", "small")
    worker = await start(endpoint=endpoint, policy=Policy(threshold=1))
    assert (await worker.call(timeout=60)).reason == "provider_unreachable"
    await rig.until_state("open")


@pytest.mark.parametrize("key", [None, f"{KEY}\n"])
async def test_an_endpoint_gets_its_own_key_and_nothing_from_the_environment(start, model, monkeypatch, key):
    for name in ("API_KEY", "ADMIN_KEY", "ORG_ID", "PROJECT_ID"):
        monkeypatch.setenv(f"OPENAI_{name}", "for-openai")
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Gateway: for-openai\nAuthorization: Bearer for-openai")
    await (await start(api_key=key)).call(timeout=60)
    headers = model.calls[0].headers
    assert headers.get("authorization") == (key and f"Bearer {KEY}")
    assert "for-openai" not in str(headers)


async def test_a_key_that_the_endpoint_quotes_stays_out_of_the_history_and_the_log(start, model, caplog):
    worker = await start(api_key=KEY, stream=True, policy=Policy(threshold=1000))
    quoted = {"error": {"message": f"Refused Bearer {KEY}"}}
    for answer, said in [
        (Reply(401, {"error": {"message": f"Incorrect key {KEY[:20]}***"}}), b"rejected the API key"),
        (Reply(403, {"error": {"message": f"Key {KEY[:20]}*** has no access"}}), b"has no access"),
        (Reply(400, quoted), b"Refused Bearer [key]"),
        (Reply(429, quoted, {"Retry-After": "1"}), b"Refused Bearer [key]"),
        (Reply(502, f"<pre>{KEY}</pre>".encode()), b"Error code: 502"),
        (streamed(quoted), b"Refused Bearer [key]"),
    ]:
        model.answer = answer
        call = await worker.start_call(timeout=60, attempts=2)  # The history keeps the first one's error.
        with suppress(WorkflowFailureError):
            await call.result()
        history = b"".join(event.SerializeToString() for event in (await call.fetch_history()).events)
        assert said in history
        assert b"0123456789" not in history
    assert "[key]" in caplog.text
    assert "0123456789" not in caplog.text
