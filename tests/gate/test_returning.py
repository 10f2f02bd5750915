"""Requests that come back, after a failure or a wait."""

import asyncio

import httpx
from temporalio import activity
from temporalio.client import Client
from temporalio.worker import Worker

from tests.support.app import Caller
from tests.support.history import of_type
from tests.support.rig import SANDBOX
from tests.support.waiting import until
from tripgate import Policy, fallbacks, gate

REQUEST = httpx.Request("POST", "http://127.0.0.1/v1/chat/completions")


def scripted(rig, answer, policy):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.wait_for_recovery(), policy=policy)
    async def ask(prompt: str) -> str:
        return answer(prompt)

    return [ask]


async def test_a_bad_request_hands_the_probe_back_on_a_worker_that_never_saw_it(rig):
    activities = scripted(rig, lambda prompt: "" if prompt == "bad" else "Fine.", Policy(1, cooldown=2))
    first = await rig.worker(activities, worker={"max_cached_workflows": 0, "workflow_runner": SANDBOX})
    bad = await first.start_call("bad")

    async def is_waiting():
        return of_type([await bad.fetch_history()], "TIMER_STARTED")

    await until(is_waiting)
    await first.stop()
    options = {"workflows": [Caller], "workflow_runner": SANDBOX, "build_id": "tests"}
    client = await Client.connect(rig.address, namespace=rig.client.namespace)
    async with Worker(
        client, task_queue=first.queue, activities=activities, plugins=[rig.plugin()], **options
    ):
        status = await rig.until_status(lambda status: status.calls.failed == 2)
        assert (status.state, status.trips) == ("half-open", 1)
        assert (await first.call("good")).state == "half-open"
        await rig.until_state("closed")
    await bad.terminate()


async def test_rate_limits_of_returning_waiters_do_not_reopen_the_circuit(rig):
    asked = []

    def answer(prompt):
        asked.append(prompt)
        if 2 <= len(asked) <= 4:
            raise httpx.HTTPStatusError("", request=REQUEST, response=httpx.Response(429, request=REQUEST))
        return "Fine."

    worker = await rig.worker(scripted(rig, answer, Policy(1, cooldown=600)))
    await rig.circuits.force_open(rig.name, "ask", duration=2)
    results = await asyncio.gather(*(worker.call(str(number)) for number in range(5)))
    assert [result.value for result in results] == ["Fine."] * 5
    status = await rig.status()
    assert (len(asked), status.state, status.trips) == (8, "closed", 1)
