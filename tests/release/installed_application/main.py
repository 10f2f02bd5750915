"""An application whose modules have the same names as two of Tripgate's folders."""

import asyncio
import json
import sys
import uuid

from temporalio.client import Client
from temporalio.worker import Worker

import tripgate
from activities import calls, rewrite
from workflows import Search


async def main(address):
    name = uuid.uuid4().hex
    client = await Client.connect(address, plugins=[tripgate.TripgatePlugin(task_queue=f"{name}-circuits")])
    async with Worker(client, task_queue=name, workflows=[Search], activities=[rewrite]):
        results = await client.execute_workflow(
            Search.run, tripgate.Prompt("typed"), id=name, task_queue=name
        )
        while (await tripgate.Circuits(client).get("installed", name)).state != "open":
            await asyncio.sleep(0.05)
    print(json.dumps({"results": results, "calls": len(calls), "from": tripgate.__file__}))


asyncio.run(main(sys.argv[1]))
