"""However many names and callers a worker has seen, what it keeps of them is bounded."""

import asyncio
import dataclasses
import gc
import sys
from datetime import timedelta

import pytest
from temporalio.testing import ActivityEnvironment
from temporalio.worker import ActivityInboundInterceptor, ExecuteActivityInput

from tripgate import Executor, Policy, Pool, fallbacks, gate
from tripgate.activities.fleet import connection
from tripgate.activities.gate.interceptor import GateInterceptor
from tripgate.activities.gate.worker_facts import WorkerFacts
from tripgate.host import hosted


class RunActivity(ActivityInboundInterceptor):
    def __init__(self):
        pass

    async def execute_activity(self, input):
        return await input.fn(*input.args)


def gates(component):
    """With a circuit for each name, a pool for each, and one circuit whose callers they are."""

    def gated(action, **options):
        async def ask(name: str, reply: str) -> str:
            return reply

        return gate(component, action, fallback=fallbacks.constant("-"), **options)(ask)

    return [
        gated(lambda name, reply: name),
        gated(lambda name, reply: name, pool=Pool([Executor("a"), Executor("b")])),
        gated("shared", policy=Policy.adaptive(), caller=lambda name, reply: name),
    ]


@pytest.mark.slow
@pytest.mark.timeout(600)
async def test_a_hundred_thousand_names_and_callers_leave_no_more_than_half_as_many(rig, monkeypatch):
    """Every seventh call is blank, which is far more than the budget can report."""
    monkeypatch.setattr(connection, "_MAX_FOLLOWERS", 5000)
    plugin, functions, environment = rig.plugin(), gates(rig.name), ActivityEnvironment()
    interceptor = GateInterceptor(plugin, None, WorkerFacts.named(rig.name))
    info = dataclasses.replace(environment.info, start_to_close_timeout=timedelta(minutes=1))

    async def blocks_after(numbers):
        for number in numbers:
            name, reply = f"name-{number}", "" if number % 7 == 0 else "Fine."
            environment.info = dataclasses.replace(info, workflow_id=name, workflow_run_id=name)
            input = ExecuteActivityInput(functions[number % 3], (name, reply), None, {})
            await interceptor.intercept_activity(RunActivity()).execute_activity(input)
            if number % 20 == 0:
                await asyncio.sleep(0)
        gc.collect()
        return sys.getallocatedblocks()

    async with hosted(rig.client, plugin.options) as interceptor.runtime:
        start = await environment.run(blocks_after, range(100))
        halfway = await environment.run(blocks_after, range(100, 50_000))
        end = await environment.run(blocks_after, range(50_000, 100_000))
        followers = interceptor.runtime.fleet.followers
        assert len(followers) <= 5500
        for workflow_id in list(followers):  # Or the server would run their workflows under the next tests.
            interceptor.runtime.fleet.unfollow(workflow_id)
    assert end - halfway < 0.25 * (halfway - start), (start, halfway, end)
