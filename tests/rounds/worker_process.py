"""A worker of rounds, to be killed. Its settings come as JSON in the first argument."""

import asyncio
import json
import sys

from temporalio.client import Client

from tests.rounds.arena import make_rounds


async def main(address, **settings):
    async with make_rounds(await Client.connect(address), **settings):
        print("ready", flush=True)
        await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(main(**json.loads(sys.argv[1])))
