import random

from tests.chaos.faults import episode
from tests.chaos.world import World


async def run(folder, seed, faults, *, announce=lambda fault: None, **options):
    """One episode for each fault. The seed decides what is up to the run; the machine still decides the timing."""
    async with World(folder, random.Random(seed), **options) as world:
        await world.until_status(lambda status: status.calls.failed)  # Before that, workers report nothing.
        await world.until_every_worker(lambda call: call.result == "answer")
        for fault in faults:
            announce(fault)
            await episode(world, fault)
        return await world.finish()
