"""One member of a fleet. Its settings come as JSON in the first argument."""

import asyncio
import gc
import json
import signal
import sys

from temporalio.client import Client
from temporalio.worker import Worker

from tests.support.app import Caller, gated_ask
from tripgate import Executor, Policy, Pool, TripgatePlugin

sys.modules["genai_prices"] = None  # As if it were not installed, which saves a second.


async def collect_garbage():
    gc.freeze()  # Looking through the SDK's modules each time would take most of the CPU.
    while True:
        gc.collect()
        await asyncio.sleep(0.02)


async def main(address, namespace, queue, base_url, component, plugin, policy=None, pool=None, **options):
    assert gc.isenabled()
    collecting = options.pop("collect_often", False) and asyncio.create_task(collect_garbage())
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    client = await Client.connect(address, namespace=namespace, plugins=[TripgatePlugin(**plugin)])
    options["pool"] = pool and Pool(map(Executor, pool))
    ask = gated_ask(base_url, component, policy=policy and Policy(**policy), **options)
    async with Worker(client, task_queue=queue, workflows=[Caller], activities=[ask], build_id="tests"):
        print("ready", flush=True)
        await stopping.wait()
    if collecting:
        collecting.cancel()


if __name__ == "__main__":
    asyncio.run(main(**json.loads(sys.argv[1])))
