"""`LocalCircuits`, on Temporal's own two test environments."""

import asyncio
import uuid
from contextlib import asynccontextmanager

import pytest
from temporalio import activity
from temporalio.client import WorkflowFailureError
from temporalio.testing import WorkflowEnvironment
from temporalio.worker import Worker

from tests.support.app import Caller, gated_ask
from tests.support.rig import Member
from tests.support.waiting import until
from tripgate import Circuits, Executor, Policy, Pool, fallbacks, gate
from tripgate.standalone.servers import find_program
from tripgate.testing import LocalCircuits, Reply


@pytest.fixture
async def skipping():
    path = find_program("temporal-test-server")
    async with await WorkflowEnvironment.start_time_skipping(test_server_existing_path=path) as environment:
        yield environment


@pytest.fixture
def serving(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    @asynccontextmanager
    async def serve(client, circuits, **gate_options):
        queue, ask = uuid.uuid4().hex, gated_ask(model.base_url, "local", **gate_options)
        async with Worker(client, task_queue=queue, workflows=[Caller], activities=[ask], plugins=[circuits]):
            yield Member(client, queue, None)

    return serve


async def test_each_state_acts_as_it_does_in_production(client, serving, model):
    circuits = LocalCircuits()
    circuits.set("local", "ask", "open")
    async with serving(client, circuits) as app:
        result = await app.call()
        assert (result.value, result.reason, result.retry_after) == ("fallback for hi", "circuit_open", None)
        assert model.calls == []

        circuits.set("local", "ask", "half-open")
        assert ((await app.call()).state, circuits.state("local", "ask")) == ("half-open", "closed")

        model.answer = ""
        circuits.set("local", "ask", "half-open")
        assert ((await app.call()).skipped, circuits.state("local", "ask")) == (False, "open")

        circuits.set("local", "ask", "closed")
        assert [result.skipped for result in await app.calls(4)] == [False, False, False, True]
    assert circuits.state("local", "ask") == "open"


async def test_skipped_time_ends_a_cooldown(skipping, serving, model):
    await skipping.sleep(86400)  # As an earlier test might have.
    circuits = LocalCircuits()
    circuits.set("local", "ask", "open", duration=7200)
    async with serving(skipping.client, circuits, fallback=fallbacks.wait_for_recovery()) as app:
        call = await app.start_call()
        result, run = await call.result(), await call.describe()
        assert (result.value, result.state, len(model.calls)) == ("A usable answer.", "half-open", 1)
        assert 7200 <= (run.close_time - run.start_time).total_seconds() < 8000


async def test_failures_add_up_across_the_workflows_of_a_time_skipping_test(skipping, serving, model):
    model.answer = ""
    async with serving(skipping.client, LocalCircuits(), policy=Policy(2)) as app:
        assert [result.skipped for result in await app.calls(3)] == [False, False, True]
        await skipping.sleep(1900)
        assert (await app.call()).state == "half-open"


async def test_a_gate_given_by_name_works_too(client, tmp_path, monkeypatch):
    @activity.defn
    async def ask(prompt: str) -> str:
        return "The model's answer."

    monkeypatch.chdir(tmp_path)
    circuits = LocalCircuits(gates={"ask": gate("local", "ask", fallback=fallbacks.raw_input())})
    circuits.set("local", "ask", "open")
    queue = uuid.uuid4().hex
    async with Worker(client, task_queue=queue, workflows=[Caller], activities=[ask], plugins=[circuits]):
        assert (await Member(client, queue, None).call("hi")).value == "hi"


async def test_tests_share_no_state_and_leave_nothing_behind(client, serving, model, caplog):
    tasks, tripping = asyncio.all_tasks(), LocalCircuits()
    async with (
        serving(client, tripping, policy=Policy(2)) as first,
        serving(client, LocalCircuits()) as second,
    ):
        model.answer = ""
        assert [result.skipped for result in await first.calls(3)] == [False, False, True]
        model.answer = "Fine."
        assert not (await second.call()).degraded
    assert (await Circuits(client).get("local", "ask")).policy is None
    logged = [record.getMessage() for record in caplog.records if record.name == "tripgate"]
    assert logged == ["This worker starts skipping calls to local/ask: '2 failures in a row'"]
    await until(lambda: asyncio.all_tasks() <= tasks)


async def test_an_executor_can_be_taken_out_of_a_pool_and_put_back(client, serving, model):
    model.answer = lambda name: name
    circuits = LocalCircuits()
    circuits.set("local", "ask", "open", executor="big")
    async with serving(client, circuits, pool=Pool([Executor("big"), Executor("small", tier=1)])) as app:
        assert [result.value for result in await app.calls(2)] == ["small", "small"]
        circuits.set("local", "ask", "closed", executor="big")
        assert (await app.call()).value == "big"
        model.answer = lambda name: Reply(503, {}) if name == "big" else name
        await app.calls(12, attempts=2)
        assert circuits.state("local", "ask", executor="big") == "open"
        circuits.set("local", "ask", "half-open", executor="big")
        model.answer = lambda name: name
        assert (await app.call()).value == "big"


async def test_a_review_says_that_it_needs_the_real_plugin(client, serving):
    circuits = LocalCircuits()
    circuits.set("local", "ask", "open")
    async with serving(client, circuits, fallback=fallbacks.human_review()) as app:
        with pytest.raises(WorkflowFailureError) as failure:
            await app.call(attempts=0)
    assert "Test that with TripgatePlugin" in str(failure.value.cause.cause)


@pytest.mark.parametrize(
    ("state", "duration", "message"),
    [("half_open", None, "state must be"), ("closed", 5, "duration goes with"), ("open", -1, "more than 0")],
)
def test_a_mistaken_order_is_refused(state, duration, message):
    with pytest.raises(ValueError, match=message):
        LocalCircuits().set("local", "ask", state, duration=duration)


async def test_a_providers_circuit_can_be_set(client, serving):
    circuits = LocalCircuits()
    circuits.set_provider("acme", "open")
    async with serving(client, circuits, provider="acme") as app:
        assert (await app.call()).reason == "circuit_open"
        circuits.set_provider("acme", "half-open")
        assert ((await app.call()).degraded, circuits.provider_state("acme")) == (False, "closed")
