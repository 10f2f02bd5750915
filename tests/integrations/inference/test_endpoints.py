"""Declaring endpoints, and routing among several."""

import pytest

from tests.support.waiting import until
from tripgate import Endpoint, Executor, Pool, fallbacks, inference_activity
from tripgate.testing import Reply, ScriptedModel

LOCAL = Endpoint("http://127.0.0.1:1/v1", "small")


async def test_a_backup_answers_for_a_failing_primary_with_its_own_key(start, rig):
    rig.model.answer = Reply(503, {})
    with ScriptedModel("From the backup") as backup:
        endpoints = {
            "primary": Endpoint(rig.model.base_url, "large", api_key="one"),
            "backup": Endpoint(backup.base_url, "small", api_key="two"),
        }
        worker = await start(endpoint=endpoints, pool=Pool([Executor("primary"), Executor("backup", tier=1)]))
        results = await worker.calls(8, timeout=60)
    assert {(it.value, it.executor, it.degraded) for it in results} == {("From the backup", "backup", False)}
    assert len(rig.model.calls) == 4
    for model, sent in ((rig.model, ("large", "Bearer one")), (backup, ("small", "Bearer two"))):
        assert {(call.request["model"], call.headers["authorization"]) for call in model.calls} == {sent}


async def test_endpoints_without_a_pool_share_the_work_and_a_stranger_gets_none(start, rig):
    worker = await start(endpoint={name: Endpoint(rig.model.base_url, name) for name in "ab"})
    pools, results = rig.pools, [await worker.call(timeout=60)]
    await pools.join(rig.name, "ask", Executor("stranger", stake=100))

    async def all_were_tried():
        results.append(await worker.call())
        stranger = await rig.circuits.get(rig.name, "ask", executor="stranger")
        return stranger.state == "open" and len({result.executor for result in results}) > 1

    await until(all_were_tried)
    assert {result.executor for result in results} == {"a", "b"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"base_url": "localhost:11434/v1"}, "http:// or https://"),
        ({"base_url": "sk-secret"}, "http:// or https://"),
        ({"base_url": None}, "http:// or https://"),
        ({"base_url": "http://127.0.0.1:port/v1"}, "http:// or https://"),
        ({"base_url": "http://me:secret@127.0.0.1/v1"}, "pass the key as api_key"),
        ({"base_url": "http://127.0.0.1/v1?key=secret"}, "pass the key as api_key"),
        ({"base_url": "http://127.0.0.1/v1/chat/completions/"}, "must end before"),
        ({"model": " "}, "model must be"),
        ({"api_key": "Bearer secret"}, "api_key must be"),
        ({"api_key": "secret\u200b"}, "api_key must be"),
        ({"options": {"stream": True}}, "cannot set 'stream'"),
        ({"options": {"stop": {"secret"}}}, "must be JSON"),
    ],
)
def test_a_wrong_endpoint_is_refused_without_being_quoted(arguments, message):
    with pytest.raises(ValueError, match=message) as refusal:
        Endpoint(**{"base_url": LOCAL.base_url, "model": "small", **arguments})
    assert "secret" not in str(refusal.value)


def test_an_endpoint_does_not_print_its_key():
    assert "secret" not in repr(Endpoint(LOCAL.base_url, "small", api_key="secret"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"endpoint": LOCAL.base_url}, "must be an Endpoint"),
        ({"pool": Pool([Executor("a")])}, "an endpoint for each executor"),
        ({"endpoint": {"a": LOCAL}, "pool": Pool([Executor("a"), Executor("b")])}, "only one has 'b'"),
        ({"action": lambda prompt: "tenant"}, "pass name="),
        ({"fallback": lambda: ""}, "must take its arguments"),
        ({"fallback": fallbacks.raw_input}, "call it to make the fallback"),
        ({"expect": "xml"}, "expect takes"),
        ({"temperature": 0}, "temperature"),
    ],
)
def test_a_wrong_activity_is_refused_when_it_is_made(arguments, message):
    usual = {"component": "search", "action": "ask", "endpoint": LOCAL, "fallback": fallbacks.raw_input()}
    with pytest.raises((TypeError, ValueError), match=message):
        inference_activity(**{**usual, **arguments})
