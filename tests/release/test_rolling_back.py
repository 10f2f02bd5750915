"""Both ways back to 0.2.0 that the upgrade notes give, with that release's own workers."""

import asyncio
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from temporalio.client import WorkflowExecutionStatus, WorkflowHandle

from tests.histories import scenarios
from tests.release.installing import RELEASES, ROOT
from tests.release.workers import blank_on_request, new_worker, old_worker, recover
from tests.support.processes import running
from tests.support.waiting import until
from tripgate import Executor, Status

pytestmark = pytest.mark.slow
(RELEASE,) = [release for release in RELEASES if release.version == "0.2.0"]


@dataclass
class LeftBehind:
    opened: Status
    waiting: WorkflowHandle
    review: str


async def run_and_stop_the_new_release(rig):
    async def my_reviews():
        return [review for review in await rig.circuits.reviews() if review.component == rig.name]

    rig.model.answer = blank_on_request
    new = await new_worker(rig, "application")
    waiting = await new.start_call("blank", activity="reviewed")
    await new.calls(3, "open", "blank")
    await new.call(activity="pooled")
    await rig.pools.join(rig.name, "pooled", Executor("joined"))
    opened = await rig.until_state("open", "open")
    (review,) = await until(my_reviews)
    await new.stop()
    return LeftBehind(opened, waiting, review.id)


async def check_that_everything_works(rig, old, left):
    await old.calls(3, "open", "blank")
    await rig.until_state("open", "open")
    assert (await old.call("open", "fine")).skipped
    await recover(rig, old, "open")

    await old.until_call(lambda result: result.executor == "joined", activity="pooled")
    assert set((await rig.pools.leave(rig.name, "pooled", "joined")).executors) == {"blank", "spare"}

    await rig.circuits.resolve(left.review, "By hand.")
    assert (await left.waiting.result()).value == "By hand."


async def test_a_newer_standalone_worker_keeps_the_state_for_old_workers(rig):
    left = await run_and_stop_the_new_release(rig)
    variables = {"TEMPORAL_ADDRESS": rig.address, "TRIPGATE_TASK_QUEUE": rig.task_queue}
    with running(sys.executable, ROOT / "worker.py", env={**os.environ, **variables}) as standalone:
        await standalone.says("Running circuits")
        old = await old_worker(RELEASE, rig, "application", run_circuits=False)

        assert (await old.call("open", "fine")).skipped
        assert (await rig.status("open")).probe_at == left.opened.probe_at
        await recover(rig, old, "open")
        await check_that_everything_works(rig, old, left)
        await old.stop()


async def test_old_workers_run_everything_that_the_command_leaves(rig):
    async def running_types():
        query = f'TaskQueue = "{rig.task_queue}" AND ExecutionStatus = "Running"'
        return {each.workflow_type async for each in rig.client.list_workflows(query)}

    async def all_are_listed():
        return await running_types() >= {"TripgateCircuit", "TripgateProviderCircuit", "TripgateAlertBurst"}

    async def only_known_types_are_left():
        return await running_types() == {"TripgateBulletin", "TripgatePool", "TripgateReview"}

    left = await run_and_stop_the_new_release(rig)
    await scenarios.provider(rig)
    (burst,) = await scenarios.alert_burst(rig)
    await rig.stack.aclose()
    await until(all_are_listed)

    command = re.search(
        r"```sh\n(temporal workflow terminate.*?)```", (ROOT / "CHANGELOG.md").read_text(), re.S
    )
    path = os.pathsep.join([os.environ["PATH"], str(Path(sys.executable).parent)])
    terminating = await asyncio.create_subprocess_shell(
        command[1].replace('"tripgate"', f'"{rig.task_queue}"'),
        env={**os.environ, "PATH": path, "TEMPORAL_ADDRESS": rig.address},
    )
    assert await terminating.wait() == 0
    await until(only_known_types_are_left)
    assert (
        await rig.client.get_workflow_handle(burst).describe()
    ).status == WorkflowExecutionStatus.TERMINATED

    rig.model.answer = blank_on_request
    old = await old_worker(RELEASE, rig, "application")
    assert not (await old.call("open", "fine")).degraded
    await check_that_everything_works(rig, old, left)
