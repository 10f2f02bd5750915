"""A program written against the first release. As a process, it takes its settings as JSON in the first argument."""

import asyncio
import json
import signal
import sys
from pathlib import Path

from temporalio import activity
from temporalio.client import Client
from temporalio.worker import Worker

from tests.support.app import Caller, ask_model
from tripgate import Executor, Policy, Pool, TripgatePlugin, current_executor, fallbacks, gate


def activities(base_url, component):
    @activity.defn
    @gate(component, lambda action, prompt: action, fallback=lambda action, prompt: "fallback")
    async def ask(action: str, prompt: str) -> str:
        return await ask_model(base_url, prompt)

    pool = Pool([Executor("blank"), Executor("spare", tier=1)])

    @activity.defn
    @gate(component, "pooled", fallback=lambda prompt: "fallback", pool=pool)
    async def pooled(prompt: str) -> str:
        return await ask_model(base_url, current_executor().name)

    @activity.defn
    @gate(component, "reviewed", fallback=fallbacks.human_review(show=str))
    async def reviewed(prompt: str) -> str:
        return await ask_model(base_url, prompt)

    @activity.defn
    @gate(component, "patient", fallback=fallbacks.wait_for_recovery(), policy=Policy(1, cooldown=2))
    async def patient(prompt: str) -> str:
        return await ask_model(base_url, prompt)

    return [ask, pooled, reviewed, patient]


def check_imported_from(folder):
    files = [
        module.__file__ for name, module in list(sys.modules.items()) if name.split(".")[0] == "tripgate"
    ]
    strays = [file for file in files if not Path(file).is_relative_to(folder)]
    assert files and not strays, strays


async def main(address, queue, base_url, component, plugin, packages):
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    client = await Client.connect(address, plugins=[TripgatePlugin(**plugin)])
    served = activities(base_url, component)
    async with Worker(client, task_queue=queue, workflows=[Caller], activities=served, build_id="tests"):
        check_imported_from(packages)
        print("ready", flush=True)
        await stopping.wait()
    check_imported_from(packages)


if __name__ == "__main__":
    asyncio.run(main(**json.loads(sys.argv[1])))
