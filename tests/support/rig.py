"""Workers, in this process or their own, around one circuit with a name that no other test uses."""

import asyncio
import dataclasses
import json
import sys
import uuid
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from temporalio.client import Client
from temporalio.worker import Worker
from temporalio.worker.workflow_sandbox import SandboxedWorkflowRunner, SandboxRestrictions

from tests.support.app import Caller, Request, gated_ask
from tests.support.waiting import until
from tripgate import Circuits, Pools, TripgatePlugin
from tripgate.circuits.keys import CircuitKey

ROOT = Path(__file__).parents[2]
# Saves importing the application again for each call. A worker with options of its own keeps the default.
SANDBOX = SandboxedWorkflowRunner(
    restrictions=SandboxRestrictions.default.with_passthrough_modules("tests.support.app")
)


@dataclasses.dataclass
class Member:
    client: Client
    queue: str
    stack: AsyncExitStack
    process: asyncio.subprocess.Process | None = None

    async def start_call(self, *args, **options):
        request = Request(list(args or ["hi"]), **options)
        return await self.client.start_workflow(
            Caller.run, request, id=uuid.uuid4().hex, task_queue=self.queue
        )

    async def call(self, *args, **options):
        return await (await self.start_call(*args, **options)).result()

    async def calls(self, count, *args, **options):
        return [await self.call(*args, **options) for _ in range(count)]

    async def until_call(self, holds, **options):
        async def call():
            return holds(result := await self.call(**options)) and result

        return await until(call)

    async def stop(self):
        await self.stack.aclose()

    async def kill(self):
        self.process.kill()
        await self.process.wait()


class Rig:
    def __init__(self, client, redis_url, model, name, stack):
        self.client, self.redis_url, self.model, self.name, self.stack = client, redis_url, model, name, stack
        self.task_queue = f"{name}-circuits"
        self.circuits = Circuits(client, task_queue=self.task_queue)
        self.pools = Pools(client, task_queue=self.task_queue)
        self.key = CircuitKey(name, "ask")
        self.handle = client.get_workflow_handle(self.key.workflow_id)

    def plugin_options(self, **options):
        return {"task_queue": self.task_queue, "redis_url": self.redis_url, **options}

    def plugin(self, **options):
        return TripgatePlugin(**self.plugin_options(**options))

    async def worker(self, activities=None, *, plugin=None, client=None, worker=None, **gate_options):
        """A worker in this process, with a connection and so a view of its own."""
        client = client or await Client.connect(self.address, namespace=self.client.namespace)
        member = await self._member(client)
        options = {
            "workflows": [Caller],
            "activities": activities or [gated_ask(self.model.base_url, self.name, **gate_options)],
            "plugins": [plugin or self.plugin()],
            "build_id": "tests",  # The default hashes every loaded module.
            **(worker or {"workflow_runner": SANDBOX}),
        }
        await member.stack.enter_async_context(Worker(client, task_queue=member.queue, **options))
        return member

    async def process(self, *, policy=None, plugin=None, **options):
        """A worker in a process of its own. `plugin` holds the plugin's options."""
        member = await self._member(self.client)
        settings = {
            "address": self.address,
            "namespace": self.client.namespace,
            "queue": member.queue,
            "base_url": self.model.base_url,
            "component": self.name,
            "plugin": self.plugin_options(**plugin or {}),
            "policy": policy and dataclasses.asdict(policy),
            **options,
        }
        command = [sys.executable, "-m", "tests.support.worker_process", json.dumps(settings)]
        member.process = await asyncio.create_subprocess_exec(
            *command, cwd=ROOT, stdout=asyncio.subprocess.PIPE
        )
        member.stack.push_async_callback(end_process, member.process)
        assert await member.process.stdout.readline() == b"ready\n"
        return member

    async def processes(self, count, **options):
        return await asyncio.gather(*(self.process(**options) for _ in range(count)))

    @property
    def address(self):
        return self.client.service_client.config.target_host

    async def status(self, action="ask"):
        return await self.circuits.get(self.name, action)

    async def until_status(self, holds, action="ask"):
        async def look():
            return holds(status := await self.status(action)) and status

        return await until(look)

    async def until_state(self, state, action="ask"):
        return await self.until_status(lambda status: status.state == state, action)

    async def trip(self, member, failures=3):
        self.model.answer = ""
        await member.calls(failures)
        return await self.until_state("open")

    async def _member(self, client):
        stack = await self.stack.enter_async_context(AsyncExitStack())
        return Member(client, f"{self.name}-{uuid.uuid4().hex[:6]}", stack)


async def end_process(process):
    with suppress(ProcessLookupError):
        process.terminate()
    try:
        await asyncio.wait_for(process.wait(), 20)
    except TimeoutError:
        process.kill()
        raise
