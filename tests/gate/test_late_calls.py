"""A slow call runs once, and its attempt's time is the time that the server gives it."""

import asyncio
import dataclasses
from datetime import UTC, datetime, timedelta

import pytest
from temporalio import activity
from temporalio.api.activity.v1 import ActivityOptions
from temporalio.api.workflowservice.v1 import UpdateActivityOptionsRequest
from temporalio.client import Client
from temporalio.converter import DataConverter, PayloadCodec
from temporalio.worker import (
    ActivityInboundInterceptor,
    ActivityOutboundInterceptor,
    Interceptor,
    Worker,
)

from tests.support.rig import SANDBOX
from tests.support.waiting import until
from tripgate import Gated, NoOp, Policy, fallbacks, gate
from tripgate.circuits.faults import Refused
from tripgate.testing import Reply

NEVER_TRIPS = Policy(threshold=99)


def sleeping(rig, fallback=None, asked=None, then=None):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallback or fallbacks.constant("none"), policy=NEVER_TRIPS)
    async def ask(seconds: float, model: str = "large") -> str:
        if asked is not None:
            asked.append(model)
        await asyncio.sleep(seconds if model == "large" else 0)
        if then:
            raise then
        return model

    return [ask]


def around(execute):
    """The options of a worker whose activities run inside `execute(next, input)`."""

    class Inbound(ActivityInboundInterceptor):
        async def execute_activity(self, input):
            return await execute(self.next, input)

    class Around(Interceptor):
        def intercept_activity(self, next):
            return Inbound(next)

    return {"interceptors": [Around()], "workflow_runner": SANDBOX}


async def test_a_slow_healthy_call_is_not_run_again_on_the_other_model(rig):
    asked, backup = [], fallbacks.other_model("small", then=fallbacks.constant("none"))
    worker = await rig.worker(sleeping(rig, backup, asked))
    assert ((await worker.call(2.4, timeout=4)).value, asked) == ("large", ["large"])


async def test_after_a_timeout_the_last_attempt_leaves_the_other_model_some_time(rig):
    asked, backup = [], fallbacks.other_model("small", then=fallbacks.constant("none"))
    worker = await rig.worker(sleeping(rig, backup, asked))
    assert (await worker.call(99, timeout=3, attempts=2)).model == "small"
    assert asked == ["large", "large", "small"]


@pytest.mark.parametrize(("error", "reason"), [(Refused(), "refused"), (NoOp("late"), "late")])
async def test_a_fallback_that_started_early_is_used_only_for_the_reason_that_it_was_told(rig, error, reason):
    told = []

    async def own(seconds, model="large"):
        told.append(fallbacks.why().reason)
        return told[-1]

    result = await (await rig.worker(sleeping(rig, own, then=error))).call(2.4, timeout=4)
    assert (result.value, result.reason, told) == (reason, reason, ["activity_timed_out", reason])


async def test_time_spent_in_another_interceptor_is_the_attempts_own(rig):
    async def dawdle(next, input):
        await asyncio.sleep(1)
        return await next.execute_activity(input)

    worker = await rig.worker(sleeping(rig), worker=around(dawdle))
    assert (await worker.call(99, timeout=4)).reason == "activity_timed_out"


async def test_so_is_time_spent_decoding_the_input(rig):
    class Slow(PayloadCodec):
        async def encode(self, payloads):
            return list(payloads)

        async def decode(self, payloads):
            await asyncio.sleep(1 if any(each.data == b"99" for each in payloads) else 0)
            return list(payloads)

    converter = dataclasses.replace(DataConverter.default, payload_codec=Slow())
    client = await Client.connect(rig.address, data_converter=converter)
    worker = await rig.worker(sleeping(rig), client=client)
    assert (await worker.call(99, timeout=4)).reason == "activity_timed_out"


async def test_a_good_answer_after_another_interceptors_own_retry_is_not_degraded(rig):
    async def again_if_degraded(next, input):
        first = await next.execute_activity(input)
        return await next.execute_activity(input) if first == "fallback for hi" else first

    replies = iter(["", "Fine."])
    rig.model.answer = lambda prompt: next(replies)
    assert await (await rig.worker(worker=around(again_if_degraded))).call() == Gated("Fine.")


async def test_with_no_retry_policy_in_its_info_the_last_attempt_still_gets_the_fallback(rig):
    """Servers before 1.28 send none."""

    class Outbound(ActivityOutboundInterceptor):
        def info(self):
            return dataclasses.replace(self.next.info(), retry_policy=None)

    class Inbound(ActivityInboundInterceptor):
        def init(self, outbound):
            self.next.init(Outbound(outbound))

    class OlderServer(Interceptor):
        def intercept_activity(self, next):
            return Inbound(next)

    options = {"interceptors": [OlderServer()], "workflow_runner": SANDBOX}
    rig.model.answer = Reply(503, {})
    failing = await rig.worker(worker=options, policy=NEVER_TRIPS)
    assert ((await failing.call(attempts=2)).reason, len(rig.model.calls)) == ("provider_overloaded", 2)
    hanging = await rig.worker(sleeping(rig), worker=options)
    assert (await hanging.call(99, timeout=4)).reason == "activity_timed_out"


@pytest.mark.parametrize("starts_after", [2.5, 4.5], ids=["near the old deadline", "past it"])
async def test_a_timeout_that_an_operator_has_extended_cuts_nothing(rig, starts_after):
    async def pending_activity():
        return next(iter((await call.describe()).raw_description.pending_activities), None)

    workflows = await rig.worker(worker={"no_remote_activities": True, "workflow_runner": SANDBOX})
    call = await workflows.start_call(2, overall=4, attempts=0)
    pending, hour = await until(pending_activity), timedelta(hours=1)
    update = UpdateActivityOptionsRequest(
        namespace=rig.client.namespace,
        execution={"workflow_id": call.id},
        id=pending.activity_id,
        activity_options=ActivityOptions(schedule_to_close_timeout=hour, schedule_to_start_timeout=hour),
        update_mask={"paths": ["schedule_to_close_timeout", "schedule_to_start_timeout"]},
    )
    await rig.client.workflow_service.update_activity_options(update)
    due = pending.scheduled_time.ToDatetime(UTC) + timedelta(seconds=starts_after)
    await until(lambda: datetime.now(UTC) > due)
    client = await Client.connect(rig.address)
    async with Worker(client, task_queue=workflows.queue, activities=sleeping(rig), plugins=[rig.plugin()]):
        assert await call.result() == Gated("large")
