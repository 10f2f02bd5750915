"""`watch_fallbacks` in a sandboxed workflow."""

import asyncio
import uuid
from dataclasses import dataclass
from datetime import timedelta

import pytest
from temporalio import activity, workflow
from temporalio.worker import Replayer

with workflow.unsafe.imports_passed_through():
    from tripgate import Policy, execute_gated, fallbacks, gate, watch_fallbacks

OPTIONS = {"start_to_close_timeout": timedelta(seconds=20)}


@dataclass
class Note:
    text: str


def summary_of(watch):
    return [watch.ending and watch.ending.reason, [call.model or "fallback" for call in watch.degraded]]


async def watched(prompts):
    with watch_fallbacks() as watch:
        for prompt in prompts:
            await workflow.execute_activity("ask", prompt, result_type=str, **OPTIONS)
        assert await workflow.execute_activity("note", result_type=Note, **OPTIONS) == Note("ungated")
    return summary_of(watch)


@workflow.defn
class SideBySide:
    @workflow.run
    async def run(self, runs: list[list[str]]) -> list:
        with watch_fallbacks() as outer:
            seen = await asyncio.gather(*map(watched, runs))
        await workflow.execute_activity("ask", "blank", **OPTIONS)
        return [*seen, len(outer.degraded)]


@workflow.defn
class OtherWays:
    @workflow.run
    async def run(self) -> list:
        with watch_fallbacks() as watch:
            cancelled = workflow.start_activity("ask", "never", task_queue="nobody", **OPTIONS)
            cancelled.cancel()
            local = await workflow.execute_local_activity("ask", "blank", **OPTIONS)
            gated = await execute_gated("ask", "blank", **OPTIONS)
        return [local, gated.degraded, cancelled.cancelled(), *summary_of(watch)]


@pytest.fixture
async def worker(rig):
    backup = fallbacks.other_model("second", then=fallbacks.constant("Sorry."))

    @activity.defn
    @gate(rig.name, "ask", fallback=backup, policy=Policy(threshold=50))
    async def ask(prompt: str, model: str = "first") -> str:
        return "Fine." if prompt in ("good", model) else ""

    @activity.defn
    async def note() -> Note:
        return Note("ungated")

    return await rig.worker([ask, note], worker={"workflows": [SideBySide, OtherWays]})


def start(worker, run, *arguments):
    return worker.client.start_workflow(run, args=arguments, id=uuid.uuid4().hex, task_queue=worker.queue)


async def test_runs_side_by_side_each_learn_how_their_own_ended(rig, worker):
    handle = await start(
        worker, SideBySide.run, [["good"], ["good", "blank"], ["blank", "good"], ["second"], []]
    )
    assert await handle.result() == [
        [None, []],
        ["inference_text_output_empty", ["fallback"]],
        [None, ["fallback"]],
        [None, ["second"]],
        [None, []],
        3,
    ]
    history = await handle.fetch_history()
    await Replayer(workflows=[SideBySide], plugins=[rig.plugin()]).replay_workflow(history)
    with pytest.raises(Exception, match="needs TripgatePlugin"):
        await Replayer(workflows=[SideBySide]).replay_workflow(history)


async def test_local_activities_execute_gated_and_cancellation_work_inside(worker):
    handle = await start(worker, OtherWays.run)
    assert await handle.result() == ["Sorry.", True, True, "inference_text_output_empty", ["fallback"] * 2]
    assert not (await handle.describe()).raw_description.pending_activities
