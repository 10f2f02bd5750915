"""Workers of an installed release ("old") and of the working tree ("new"), which run one application."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack, suppress

from temporalio.worker import Worker

from tests.release.application import activities
from tests.release.installing import ROOT
from tests.support.app import Caller
from tests.support.rig import Member
from tests.support.waiting import until


def blank_on_request(prompt):
    return "" if prompt == "blank" else f"Answer to {prompt}."


async def new_member(rig, queue):
    return Member(rig.client, f"{rig.name}-{queue}", await rig.stack.enter_async_context(AsyncExitStack()))


async def old_worker(release, rig, queue="old", **plugin):
    member = await new_member(rig, queue)
    settings = {
        "address": rig.address,
        "queue": member.queue,
        "base_url": rig.model.base_url,
        "component": rig.name,
        "plugin": rig.plugin_options(**plugin),
        "packages": str(release.packages),
    }
    command = [sys.executable, "-m", "tests.release.application", json.dumps(settings)]
    process = await asyncio.create_subprocess_exec(
        *command, cwd=ROOT, env=release.environment(), stdout=asyncio.subprocess.PIPE
    )

    @member.stack.push_async_callback
    async def end():
        try:
            process.terminate()
            assert await asyncio.wait_for(process.wait(), 30) == 0
        finally:
            with suppress(ProcessLookupError):
                process.kill()

    assert await process.stdout.readline() == b"ready\n"
    return member


async def new_worker(rig, queue="new", **plugin):
    member = await new_member(rig, queue)
    options = {"workflows": [Caller], "activities": activities(rig.model.base_url, rig.name)}
    await member.stack.enter_async_context(
        Worker(
            rig.client, task_queue=member.queue, plugins=[rig.plugin(**plugin)], build_id="tests", **options
        )
    )
    return member


async def until_answer(worker, action, holds):
    async def call():
        return holds(await worker.call(action, "fine"))

    await until(call)


async def recover(rig, worker, action):
    await rig.circuits.probe(rig.name, action)
    await until_answer(worker, action, lambda result: not result.degraded)
    await rig.until_state("closed", action)
