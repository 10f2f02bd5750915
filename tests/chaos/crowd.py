"""Eighty real workers, each with its own connection, through a trip, a failed probe and a recovery.

One runs the circuits, and the others share three processes. Temporal cannot tell that from eighty, and a small
machine can afford it.
"""

import asyncio
import json
import signal
import sys
import threading
import uuid
from contextlib import AsyncExitStack, suppress

from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from tests.support.app import Caller, gated_ask
from tests.support.rig import ROOT, Member, Rig, end_process
from tests.support.waiting import until
from tripgate import Policy, TripgatePlugin
from tripgate.testing import ScriptedModel, TemporalServer, ValkeyServer

WORKERS, PROCESSES, PROBES = 80, 3, 2
POLICY = Policy(cooldown=3600, probes=PROBES)  # The run says when to probe.
PATIENCE = 120


async def run(*, redis):
    """Raises AssertionError where a count is not exact. Returns the number of calls made."""
    async with AsyncExitStack() as stack:
        temporal = await stack.enter_async_context(TemporalServer())
        redis_url = (await stack.enter_async_context(ValkeyServer())).url if redis else ""
        model = stack.enter_context(ScriptedModel())
        rig = Rig(await Client.connect(temporal.address), redis_url, model, uuid.uuid4().hex[:8], stack)
        crowd = Crowd(rig, [Member(rig.client, f"worker-{number}", stack) for number in range(WORKERS)])
        first, *others = crowd.members
        starts = (crowd.start(others[at::PROCESSES], False) for at in range(PROCESSES))
        await asyncio.gather(crowd.start([first], True), *starts)
        return await crowd.trip_and_recover()


class Crowd:
    def __init__(self, rig, members):
        self.rig, self.model, self.members, self.results = rig, rig.model, members, []

    async def start(self, members, run_circuits):
        rig = self.rig
        settings = {
            "address": rig.address,
            "queues": [member.queue for member in members],
            "base_url": self.model.base_url,
            "component": rig.name,
            "plugin": rig.plugin_options(run_circuits=run_circuits),
        }
        command = [sys.executable, "-m", "tests.chaos.crowd", json.dumps(settings)]
        process = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stdout=asyncio.subprocess.PIPE)
        rig.stack.push_async_callback(end_process, process)
        assert await process.stdout.readline() == b"ready\n", "a worker's process did not start"

    async def trip_and_recover(self):
        rig, model = self.rig, self.model
        assert not any(result.degraded for result in await self.everyone_calls()), "a healthy call fell back"

        model.answer = ""
        for _ in range(POLICY.threshold):
            await self.call(self.members[0])
        await rig.until_state("open")
        model.calls.clear()
        await self.everyone_calls()
        assert not model.calls, f"{len(model.calls)} calls reached the model through the open circuit"

        await self.race_for_probes(answer="")
        await rig.until_state("open")
        await self.race_for_probes(answer="Back.")
        await rig.until_state("closed")

        async def recovered():
            return not any(result.degraded for result in await self.everyone_calls())

        await until(recovered, PATIENCE)
        await self.check_counts()
        return len(self.results)

    async def race_for_probes(self, answer):
        """The model holds each probe until every other worker has been turned away, twice over."""
        model, release, calls = self.model, threading.Event(), []
        model.calls.clear()
        model.answer = lambda prompt: release.wait(3 * PATIENCE) and answer

        def check_probes():
            assert len(model.calls) <= PROBES, f"{len(model.calls)} probes were admitted, for probes={PROBES}"

        def only_probes_are_left():
            check_probes()
            return sum(not call.done() for call in calls) == len(model.calls)

        async def race():
            calls.extend(asyncio.create_task(self.call(member)) for member in self.members)
            await until(only_probes_are_left, PATIENCE)
            return len(model.calls) == PROBES

        try:
            await self.rig.circuits.probe(self.rig.name, "ask")
            await until(race, PATIENCE)
            await race()
        finally:
            release.set()
        await asyncio.gather(*calls)
        check_probes()

    async def check_counts(self):
        expected = {
            "good": sum(not result.degraded for result in self.results),
            "failed": POLICY.threshold + PROBES,
            "skipped": sum(result.skipped for result in self.results),
        }
        assert sum(expected.values()) == len(self.results), "a call was neither answered, failed nor skipped"

        async def counted():
            calls = (await self.rig.status()).calls
            return {name: getattr(calls, name) for name in expected}

        async def all_reported():
            return sum((await counted()).values()) >= len(self.results)

        with suppress(TimeoutError):
            await until(all_reported, PATIENCE)
        found = await counted()
        assert found == expected, f"the circuit counted {found}, and the callers {expected}"

    async def call(self, member):
        self.results.append(result := await member.call(timeout=3 * PATIENCE))
        return result

    async def everyone_calls(self):
        """Ten at a time: a server that is too busy to answer would leave workers deciding alone."""
        tens = (self.members[at : at + 10] for at in range(0, WORKERS, 10))
        return [result for ten in tens for result in await asyncio.gather(*map(self.call, ten))]


async def serve(address, queues, base_url, component, plugin):
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    workers = [
        Worker(
            await Client.connect(address),
            task_queue=queue,
            workflows=[Caller],
            activities=[gated_ask(base_url, component, policy=POLICY)],
            plugins=[
                TripgatePlugin(**plugin | {"run_circuits": plugin["run_circuits"] and queue == queues[0]})
            ],
            build_id="chaos",
            workflow_runner=UnsandboxedWorkflowRunner(),
            max_concurrent_workflow_task_polls=2,
            max_concurrent_activity_task_polls=1,
        )
        for queue in queues
    ]
    running = [asyncio.create_task(worker.run()) for worker in workers]
    await until(lambda: all(worker.is_running for worker in workers), PATIENCE)
    print("ready", flush=True)
    await stopping.wait()
    await asyncio.gather(*running, *(worker.shutdown() for worker in workers))


if __name__ == "__main__":
    asyncio.run(serve(**json.loads(sys.argv[1])))
