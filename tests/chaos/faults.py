"""Each episode takes the model down and brings it back, with one fault somewhere along the way."""

import asyncio
import signal
import threading
import time
import uuid
from contextlib import asynccontextmanager, suppress
from functools import partial

from redis.asyncio import Redis
from temporalio.service import RPCError

from tests.chaos.world import PATIENCE
from tests.support.waiting import until
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.reports import Report, ReportEnvelope, Totals


async def episode(world, fault):
    await fault(world)
    await recover(world)


async def trip(world):
    world.begin_outage()
    return await world.until_status(lambda status: status.state == "open")


async def recover(world):
    world.outage = None
    await world.until_status(lambda status: status.state == "closed")
    await world.until_every_worker(lambda call: call.result == "answer" and not call.alone)


async def quiet(world):
    """Until no worker pays for the outage any more, whether or not the circuit's workflow knows of it."""
    await world.until_every_worker(lambda call: all(paid.id != call.id for paid in world.model_calls[-50:]))


@asynccontextmanager
async def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


async def outlast_a_deadline(world):
    """The length of the fault, not a wait for something: past the time after which workers go alone."""
    await asyncio.sleep(world.random.uniform(3.5, 5))


async def maybe_trip(world):
    """Some faults strike before the outage, others while the circuit is open."""
    if world.random.random() < 0.5:
        await trip(world)


async def fail_a_probe(world):
    opened = await trip(world)
    await world.until_status(lambda status: status.state == "open" and status.generation > opened.generation)


async def kill_the_probe_holder(world):
    opened = await trip(world)
    world.held = held = threading.Event()
    try:
        await until(lambda: world.model_calls[-1].at >= opened.probe_at, PATIENCE)
        await world.kill(world.model_calls[-1].worker)
    finally:
        world.held = None
        held.set()
    await world.restaff()


async def kill_every_worker(world):
    await trip(world)
    await world.kill(*world.processes)
    await world.restaff()
    await quiet(world)


async def restart_temporal(world):
    await maybe_trip(world)
    world.temporal.process.kill()
    await world.temporal.stop()
    if not world.outage:
        world.begin_outage()
    await world.temporal.start()
    await world.until_status(lambda status: status.state == "open")


async def freeze_temporal(world):
    await maybe_trip(world)
    async with frozen(world.temporal):
        if not world.outage:
            world.begin_outage()
        await outlast_a_deadline(world)
    await world.until_status(lambda status: status.state == "open")


async def stop_the_circuit_workers(world):
    await maybe_trip(world)
    await world.stop(*world.circuit_workers)
    if not world.outage:
        world.begin_outage()
    await quiet(world)
    world.outage = None
    await world.until_every_worker(lambda call: call.result == "answer")
    await world.restaff()


async def skew_a_clock(world):
    await world.stop(*world.random.sample(world.app_workers, 2))
    await world.restaff(skew=world.random.choice([-1, 1]) * world.random.uniform(120, 900))
    await fail_a_probe(world)


async def shut_down_with_reports_unsent(world):
    await world.until_every_worker(bool)
    await world.stop(*world.app_workers[1:])
    await trip(world)
    await world.restaff()


async def storm(world, runs=3):
    """A large fleet's worth of reports, each sent twice, until the circuit has continued as new several times."""
    await trip(world)
    handle, seen = world.client.get_workflow_handle(world.key.workflow_id), set()
    policy = (await world.until_status(bool)).policy

    async def revision_after(heard):
        async def look():
            with suppress(RPCError):
                revision = (await TemporalGateway(world.client, "tripgate").view(world.key)).revision
                seen.add((await handle.describe()).run_id)
                return revision > heard and revision

        return await until(look, PATIENCE)

    async def send(delivery):
        with suppress(RPCError):  # The server turns signals away while a run is trying to end.
            await handle.signal(protocol.REPORT_SIGNAL, delivery)
            return True

    async def report():
        reporter, sequence, heard = f"storm-{uuid.uuid4().hex[:8]}", 0, 0
        while len(seen) <= runs:
            sequence += 1
            delivery = ReportEnvelope(
                reporter, time.time(), 1, policy, [Report(sequence, 0, Totals(would_skip=1))]
            )
            for _ in range(2):
                await until(partial(send, delivery), PATIENCE)
            if sequence % 10 == 0:
                # Like a worker, hold back while the workflow has not run: under signals that never pause, the
                # server does not get round to handing out its task.
                heard = await revision_after(heard)

    await asyncio.wait_for(asyncio.gather(*(report() for _ in range(4))), 2 * PATIENCE)


async def kill_redis(world):
    await maybe_trip(world)
    world.valkey.process.kill()
    await world.valkey.stop()
    await (quiet(world) if world.outage else trip(world))
    await world.valkey.start()


async def freeze_redis(world):
    await maybe_trip(world)
    async with frozen(world.valkey):
        await (quiet(world) if world.outage else trip(world))
        await recover(world)


async def spoil_redis(world):
    """Flushed, then garbage in the keys and on the channel, then a state that is no longer true."""
    state, stats = (world.key.redis_key("default", suffix) for suffix in ("state", "stats"))
    async with Redis.from_url(world.valkey.url) as redis:
        await redis.set(state, "open")
        await world.until_every_worker(lambda call: call.result == "answer")
        await trip(world)
        await redis.flushall()
        await quiet(world)
        await redis.set(stats, world.random.randbytes(64))
        for channel in await redis.pubsub_channels():
            for garbage in (world.random.randbytes(64), "[]", '{"roll_call": 1}', '{"token": "?"}', "7"):
                await redis.publish(channel, garbage)
        await redis.set(state, "closed")
        await quiet(world)


FAULTS = [
    kill_the_probe_holder,
    kill_every_worker,
    restart_temporal,
    freeze_temporal,
    stop_the_circuit_workers,
    skew_a_clock,
    shut_down_with_reports_unsent,
    storm,
]
REDIS_FAULTS = [kill_redis, freeze_redis, spoil_redis]
