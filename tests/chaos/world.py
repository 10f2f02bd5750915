"""Real servers and worker processes on loopback, around a model whose outages the run decides."""

import asyncio
import dataclasses
import itertools
import json
import sys
import threading
import time
from contextlib import AsyncExitStack, suppress

from temporalio.client import Client
from temporalio.service import RPCError

from tests.chaos.record import COMPONENT, GateCall, ModelCall, Record
from tests.support.history import runs
from tests.support.rig import ROOT
from tests.support.waiting import until
from tripgate import Circuits
from tripgate.circuits.keys import CircuitKey
from tripgate.testing import ScriptedModel, TemporalServer, ValkeyServer

PATIENCE = 90
_BLANK_EVERY = 33


class World:
    def __init__(self, folder, random, *, redis, workers=3, **member_options):
        self.folder, self.random, self.uses_redis, self.member_options = folder, random, redis, member_options
        self.workers = workers
        self.key = CircuitKey(COMPONENT, "ask")
        self.temporal = TemporalServer(database=folder / "temporal.db")
        self.valkey = ValkeyServer()
        self.processes = {}
        self.started, self.killed = {}, set()
        self.model_calls = []
        self.outage = None
        self.held = None  # An event, while the model answers nobody.
        self._outages, self._names = itertools.count(1), itertools.count(1)
        self._since_blank = 0
        self._lock = threading.Lock()
        self._stack = AsyncExitStack()

    async def __aenter__(self):
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self.temporal)
            if self.uses_redis:
                await stack.enter_async_context(self.valkey)
            self.model = stack.enter_context(ScriptedModel(self._answer))
            stack.push_async_callback(lambda: self.kill(*self.processes))
            self.client = await Client.connect(self.temporal.address)
            await self.restaff()
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    @property
    def app_workers(self):
        return [name for name in self.processes if name.startswith("app")]

    @property
    def circuit_workers(self):
        return [name for name in self.processes if name.startswith("circuits")]

    async def restaff(self, **options):
        """Start workers in place of those that have gone."""
        kinds = ["app"] * (self.workers - len(self.app_workers)) + ["circuits"] * (not self.circuit_workers)
        await asyncio.gather(*(self._start(kind, options) for kind in kinds))

    async def kill(self, *names):
        self.killed.update(names)
        await self._end(names, lambda process: process.kill())

    async def stop(self, *names):
        assert await self._end(names, lambda process: process.terminate()) == [0] * len(names)

    def begin_outage(self):
        self.outage = next(self._outages)

    async def status(self):
        with suppress(RPCError, TimeoutError, OSError):
            return await asyncio.wait_for(Circuits(self.client).get(COMPONENT, "ask"), 2)

    async def until_status(self, holds):
        async def look():
            return (status := await self.status()) and holds(status) and status

        return await until(look, PATIENCE)

    async def until_every_worker(self, holds, count=3):
        """Until each application worker has ended `count` calls in a row, begun from now on, that satisfy `holds`."""
        now = time.time()

        def did(name):
            calls = [call for call in self._log_of(name).values() if call.began > now and call.ended]
            return len(calls) >= count and all(map(holds, calls[-count:]))

        await until(lambda: all(map(did, self.app_workers)), PATIENCE)

    async def finish(self):
        await self.stop(*self.app_workers)

        async def idle():
            described = (
                await self.client.get_workflow_handle(self.key.workflow_id).describe()
            ).raw_description
            return not described.pending_activities and not described.HasField("pending_workflow_task")

        await until(idle, PATIENCE)
        status = await self.until_status(bool)
        calls = {id: call for name in self.started for id, call in self._log_of(name).items()}
        totals = dataclasses.asdict(status.calls)
        record = Record(self.model_calls, calls, self.started, self.killed, totals, status.trips)
        return record.read(await runs(self.client, self.key.workflow_id))

    def _answer(self, prompt):
        with self._lock:
            outage, held = self.outage, self.held
            self._since_blank = 0 if outage else (self._since_blank + 1) % _BLANK_EVERY
            blank = self._since_blank == 0
            self.model_calls.append(ModelCall(prompt, time.time(), blank, outage))
        if held:
            held.wait(PATIENCE)
        return "" if blank else "answer"

    def _log_of(self, name):
        lines = (self.folder / f"{name}.log").read_text().split("\n")[:-1]
        return {call.id: call for call in (GateCall(**json.loads(line)) for line in lines)}

    async def _start(self, kind, options):
        name = f"{kind}-{next(self._names)}"
        settings = {
            "name": name,
            "address": self.temporal.address,
            "redis_url": self.valkey.url if self.uses_redis else "",
            "base_url": self.model.base_url,
            "log": str(self.folder / f"{name}.log"),
            "runs_circuits": kind == "circuits",
            **self.member_options,
            **options,
        }
        self.started[name] = time.time()
        command = [sys.executable, "-m", "tests.chaos.member", json.dumps(settings)]
        with open(self.folder / f"{name}.err", "w") as errors:
            process = self.processes[name] = await asyncio.create_subprocess_exec(
                *command, cwd=ROOT, stdout=asyncio.subprocess.PIPE, stderr=errors
            )
        while (line := await process.stdout.readline()) != b"ready\n":
            assert line, (self.folder / f"{name}.err").read_text()

    async def _end(self, names, how):
        processes = [self.processes[name] for name in names]
        for process in processes:
            with suppress(ProcessLookupError):
                how(process)
        await asyncio.wait_for(asyncio.gather(*(each.communicate() for each in processes)), PATIENCE)
        for name in names:
            del self.processes[name]
        return [process.returncode for process in processes]
