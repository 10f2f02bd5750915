"""Runs the same situations on the simulation's model of Temporal and on a real server, and compares them."""

from contextlib import asynccontextmanager
from types import SimpleNamespace
from unittest import mock

from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from tests.chaos.situations import SITUATIONS, Script, Subject
from tests.simulation import workflow_code
from tests.simulation.loop import Scheduler
from tests.simulation.network import ServiceClient
from tests.simulation.temporal_model import Temporal
from tripgate.testing import TemporalServer


def differences(real, modelled):
    return [
        f"{name}: the server gave {real.get(name, 'nothing')}, and the model {modelled.get(name, 'nothing')}"
        for name in real | modelled
        if name not in real or name not in modelled or real[name] != modelled[name]
    ]


async def on_the_server():
    async with TemporalServer() as server:
        return await _observe(_Real(await Client.connect(server.address)))


def on_the_model():
    scheduler = Scheduler(0)
    site = _Modelled(scheduler)
    with mock.patch.dict(workflow_code.DEFINITIONS, Subject=workflow._Definition.must_from_class(Subject)):
        try:
            observed = scheduler.run(_observe(site))
            return observed | {f"error at {at:.3f} s": text for at, text in scheduler.errors}
        finally:
            site.temporal.close()
            scheduler.close()


async def _observe(site):
    observed = {}
    for situation in SITUATIONS:
        name = situation.__name__
        try:
            async for what, value in situation(Script(site, name)):
                observed[f"{name}, {what}"] = value
        except TimeoutError:
            observed[f"{name}, stuck"] = f"a timeout in {type(site).__name__}"  # Never equal to the other's.
    return observed


def _as_activity(hold):
    @activity.defn(name="hold")
    async def run() -> None:
        await hold()

    return run


class _Real:
    def __init__(self, client):
        self.client = client

    def worker(self, task_queue, hold):
        return Worker(
            self.client,
            task_queue=task_queue,
            workflows=[Subject],
            activities=[_as_activity(hold)],
            build_id="chaos",
            workflow_runner=UnsandboxedWorkflowRunner(),
        )


class _Modelled:
    def __init__(self, scheduler):
        self.loop = scheduler.outside
        self.temporal = Temporal(scheduler, "model", note=lambda who, what: None, on_memo=lambda run: None)
        self.client = Client(ServiceClient(self.temporal, self.loop))

    @asynccontextmanager
    async def worker(self, task_queue, hold):
        process = SimpleNamespace(
            identity="worker", loop=self.loop, task_queues=[task_queue], activities=[_as_activity(hold)]
        )
        self.temporal.poll(process)
        try:
            yield
        finally:
            self.temporal.stop_polling(process)
