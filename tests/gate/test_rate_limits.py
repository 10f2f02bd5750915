"""A rate limit is a queue. What takes minutes to show is in tests/twin."""

import asyncio
import uuid
from collections import Counter
from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.worker import UnsandboxedWorkflowRunner

from tripgate import Endpoint, Policy, fallbacks, inference_activity
from tripgate.testing import Reply

LIMITED = Reply(429, {})


def limited_at_first(model, times):
    asked = Counter()

    def answer(prompt):
        asked[prompt] += 1
        return LIMITED if asked[prompt] <= times else "Fine."

    model.answer = answer


async def test_a_paced_batch_outlasts_max_attempts_opens_nothing_and_shuts_no_caller_out(rig):
    limited_at_first(rig.model, 4)
    worker = await rig.worker(policy=Policy.adaptive(), caller=lambda prompt: prompt.split()[0])
    prompts = ["acme 0", *(f"bigco {number}" for number in range(8))]
    results = await asyncio.gather(*(worker.call(prompt, attempts=0) for prompt in prompts))
    assert [result.value for result in results] == ["Fine."] * 9
    assert (await rig.status()).trips == 0


async def test_the_users_max_attempts_and_sort_error_outrank_that(rig):
    rig.model.answer = LIMITED
    result = await (await rig.worker(max_attempts=2)).call(attempts=0)
    assert (result.reason, len(rig.model.calls)) == ("provider_rate_limited", 2)
    await (await rig.worker(sort_error=lambda error: "failed")).calls(3)
    assert (await rig.until_state("open")).failure_counts == {"provider_rate_limited": 3}


async def test_a_waiter_never_gives_up_on_one(rig):
    limited_at_first(rig.model, 3)
    worker = await rig.worker(fallback=fallbacks.wait_for_recovery())
    assert (await worker.call(attempts=1)).value == "Fine."


async def test_another_model_takes_over_at_max_attempts(rig):
    rig.model.answer = lambda _: LIMITED if rig.model.calls[-1].request["model"] == "a" else "From b."
    backup = fallbacks.other_model("b", then=fallbacks.constant("none"))
    ask = inference_activity(
        rig.name, "ask", name="ask", endpoint=Endpoint(rig.model.base_url, "a"), fallback=backup
    )
    assert (await (await rig.worker([ask])).call(attempts=0)).value == "From b."
    assert [call.request["model"] for call in rig.model.calls] == ["a", "a", "a", "b"]


@workflow.defn
class Patient:
    @workflow.run
    async def run(self) -> str:
        options = {
            "start_to_close_timeout": timedelta(seconds=20),
            "retry_policy": RetryPolicy(timedelta(seconds=2)),
        }
        return await workflow.execute_activity("ask", "hi", **options)


async def test_a_short_retry_after_does_not_hurry_the_users_policy(rig):
    replies = iter([Reply(429, {}, {"retry-after-ms": "50"}), "Fine."])
    rig.model.answer = lambda prompt: next(replies)
    worker = await rig.worker(worker={"workflows": [Patient], "workflow_runner": UnsandboxedWorkflowRunner()})
    assert (
        await rig.client.execute_workflow(Patient.run, id=uuid.uuid4().hex, task_queue=worker.queue)
        == "Fine."
    )
    assert rig.model.calls[1].at - rig.model.calls[0].at > 1.5
