"""Under the adaptive policy, no one caller or request opens a circuit for everyone."""

import uuid
from datetime import timedelta

import pytest
from temporalio import workflow
from temporalio.common import Priority
from temporalio.worker import UnsandboxedWorkflowRunner

from tests.support.app import Caller
from tests.support.waiting import until
from tripgate import Policy, execute_gated, gate
from tripgate.testing import Reply

POLICY = Policy.adaptive(cooldown=60)


@workflow.defn
class AskEach:
    @workflow.run
    async def run(self, prompts: list[str], local: bool) -> list[str | None]:
        options = {"local": local, "start_to_close_timeout": timedelta(seconds=20)}
        return [(await execute_gated("ask", each, **options)).reason for each in prompts]


async def asker(rig, task="eager", **options):
    rig.model.answer = lambda prompt: "" if "bad" in prompt else "Fine."
    extras = {"workflows": [AskEach, Caller], "workflow_runner": UnsandboxedWorkflowRunner()}
    extras["disable_eager_activity_execution"] = task != "eager"
    worker = await rig.worker(policy=POLICY, worker=extras, **options)

    def ask(prompts, **how):
        return rig.client.execute_workflow(
            AskEach.run, args=[prompts, task == "local"], id=uuid.uuid4().hex, task_queue=worker.queue, **how
        )

    return worker, ask


async def test_a_failing_caller_gets_the_fallback_alone_and_its_name_stays_on_the_worker(rig):
    _, ask = await asker(rig, caller=lambda prompt: prompt.split()[0])
    reasons = await ask(["robert fine", *(f"evelyn bad {n}" for n in range(8)), "robert fine"])
    assert reasons == [None, *["inference_text_output_empty"] * 5, *["caller_failing"] * 3, None]
    assert (await rig.until_status(lambda status: status.calls.failed == 5)).state == "closed"
    await ask([f"{name} bad {n}" for n in range(3) for name in ("robert", "annika")])
    await rig.until_state("open")
    stored = b"".join(event.SerializeToString() for event in (await rig.handle.fetch_history()).events)
    assert b"sources" in stored
    assert not any(name in stored for name in (b"evelyn", b"robert", b"annika"))


@pytest.mark.parametrize("task", ["polled", "eager", "local"])
async def test_the_workflows_fairness_key_is_the_default_caller(rig, task):
    worker, ask = await asker(rig, task)
    await ask(["fine"], priority=Priority(fairness_key="robert"))
    reasons = await ask([f"bad {n}" for n in range(6)], priority=Priority(fairness_key="evelyn"))
    assert reasons[-1] == "caller_failing"
    assert not (await worker.call("fine")).degraded


async def test_the_same_request_counts_once_and_a_broken_caller_function_fails_nothing(rig):
    _, ask = await asker(rig, caller=lambda prompt: {}[prompt])
    assert await ask(["bad"] * 8 + ["fine"]) == ["inference_text_output_empty"] * 8 + [None]
    assert (await ask([f"bad {n}" for n in range(7)]))[-1] == "circuit_open"


def test_a_caller_must_be_a_function_that_fits():
    with pytest.raises(TypeError, match="caller must be a function"):
        gate("a", "b", fallback=str, caller="user")
    with pytest.raises(TypeError, match=r"the caller of .* must take its arguments"):
        gate("a", "b", fallback=lambda request: "", caller=lambda: "")(lambda request: "")


@pytest.mark.parametrize("status", [503, pytest.param(401, marks=pytest.mark.slow)])
async def test_a_dead_provider_opens_the_circuit_though_one_caller_is_the_only_traffic(rig, status):
    worker = await rig.worker(policy=Policy.adaptive(), caller=lambda prompt: prompt.split()[0])
    await worker.call("robert fine")
    rig.model.answer, reasons = Reply(status, {}), set()

    async def is_open():
        reasons.add((await worker.call("evelyn batch")).reason)
        return (await rig.status()).trips

    await until(is_open)
    assert ("caller_failing" in reasons) == (status == 401)


async def test_one_callers_errors_among_others_answers_open_nothing_and_shut_nobody_out(rig):
    rig.model.answer = lambda prompt: Reply(500, {}) if "bad" in prompt else "Fine."
    worker = await rig.worker(policy=POLICY, caller=lambda prompt: prompt.split()[0])
    results = [await worker.call(prompt) for _ in range(12) for prompt in ("evelyn bad", "robert fine")]
    assert [result.reason for result in results] == ["provider_server_error", None] * 12
