"""A probe is held for as long as Temporal would let its attempt run, and no longer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from temporalio import activity

from tests.support.waiting import until
from tripgate import Policy, gate
from tripgate.circuits.sync.protocol import PROBE_UPDATE, ProbeRequest
from tripgate.testing import Reply


@pytest.fixture
def answers(rig):
    """The prompt "long" is answered only once this is set."""
    event = threading.Event()
    rig.model.answer = lambda prompt: "Fine." if prompt != "long" or event.wait(60) else ""
    yield event
    event.set()


async def half_open(rig):
    await rig.circuits.force_open(rig.name, "ask")
    await rig.circuits.probe(rig.name, "ask")


async def reached_model(rig, prompt):
    async def seen():
        return any(call.prompt == prompt for call in rig.model.calls)

    await until(seen)


async def test_a_killed_workers_probe_is_free_after_its_heartbeat_timeout(rig, answers):
    survivor, doomed = await rig.worker(), await rig.process(plugin={"run_circuits": False})
    await half_open(rig)
    await doomed.start_call("long", timeout=3600, heartbeat=5, attempts=0)
    await reached_model(rig, "long")
    await doomed.kill()
    assert (await survivor.call()).skipped
    await survivor.until_call(lambda result: not result.degraded)


async def test_an_operator_frees_it_at_once(rig):
    worker = await rig.worker()
    await half_open(rig)
    await rig.handle.execute_update(PROBE_UPDATE, ProbeRequest("of a dead worker", 3600))
    assert (await worker.call()).skipped
    assert (await rig.circuits.probe(rig.name, "ask")).state == "half-open"
    await worker.until_call(lambda result: not result.degraded)
    assert "probes freed" in [event.reason for event in await rig.circuits.events(rig.name, "ask")]


async def test_under_the_adaptive_rule_a_probe_that_outlives_quick_errors_closes_the_circuit(rig, answers):
    healthy, rig.model.answer = rig.model.answer, Reply(503, {})
    worker = await rig.worker(policy=Policy.adaptive(cooldown=600))
    await worker.until_call(lambda result: result.skipped)
    rig.model.answer = healthy
    await rig.circuits.probe(rig.name, "ask")

    async def probing():
        call = await worker.start_call("long", timeout=60)
        await until(lambda: has_begun(call))
        return rig.model.calls[-1].prompt == "long" and call

    async def has_begun(call):
        return rig.model.calls[-1].prompt == "long" or (await call.describe()).close_time

    probe = await until(probing)
    await rig.until_state("closed")
    answers.set()
    assert (await probe.result()).value == "Fine."


async def test_a_probe_whose_thread_stops_heartbeating_is_given_up_with_its_attempt(rig):
    hung = threading.Event()

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=lambda prompt: "none", policy=Policy(cooldown=600))
    def ask(prompt: str) -> str:
        return "Fine." if hung.wait(60) else ""

    with ThreadPoolExecutor(4) as threads:
        worker = await rig.worker([ask], worker={"activity_executor": threads})
        await half_open(rig)
        try:
            await worker.start_call(timeout=3600, heartbeat=1, attempts=0)
            assert (await rig.until_state("open")).reason == "probe failed: activity_timed_out"
        finally:
            hung.set()
            await worker.stop()
