"""Once a worker skips, only news that is later than the opening may let its calls through again."""

import asyncio

import pytest
from temporalio.client import WorkflowHandle
from temporalio.service import RPCError, RPCStatusCode

from tests.support.waiting import until
from tripgate import Policy
from tripgate.activities.fleet import breaker as breaker_module
from tripgate.activities.fleet import replica
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.sync.protocol import CollectRequest, Ruling


@pytest.fixture
async def breaker(rig, monkeypatch):
    """A new worker's, which a busy machine cannot cut off."""
    for module in (replica, breaker_module):
        monkeypatch.setattr(module, "DEADLINE", 60)
    fleet = FleetConnection(rig.client, rig.task_queue, None)
    breaker = Breaker(fleet, rig.key, Policy(), False)
    yield breaker
    breaker.outbox.cancel()
    await fleet.stop()


async def admits(breaker):
    return (await breaker.admit(patience=60, lease=10)).admitted


def hear_a_ruling(breaker, revision):
    """As through Redis, while the task that rules has yet to write the memo."""
    roll_call = CollectRequest(breaker.key.workflow_id, revision)
    breaker.answer(roll_call)
    breaker.ruled(Ruling(roll_call, 1800))


@pytest.mark.parametrize("last_seen", ["nothing", "closed", "open"])
async def test_a_view_from_before_the_ruling_does_not_undo_it(rig, breaker, last_seen):
    await rig.worker()
    await rig.circuits.force_open(rig.name, "ask")
    if last_seen == "closed":
        await rig.circuits.reset(rig.name, "ask")
    if last_seen != "nothing":
        assert await admits(breaker) == (last_seen == "closed")
    await rig.circuits.reset(rig.name, "ask")
    before = await breaker.fleet.gateway.view(rig.key)

    hear_a_ruling(breaker, before.revision + 10**6)
    assert not await admits(breaker)
    await until(lambda: breaker.status.generation == before.status.generation)
    assert not await admits(breaker)


async def test_a_read_from_before_the_workflow_began_does_not_undo_the_ruling(breaker, monkeypatch):
    read, reads, slow = breaker.fleet.gateway.view, [], asyncio.Event()

    async def view(key):
        reads.append(found := await read(key))
        await (slow if len(reads) == 1 else asyncio.Event()).wait()
        return found

    monkeypatch.setattr(breaker.fleet.gateway, "view", view)
    breaker.sync()
    await until(lambda: reads)
    hear_a_ruling(breaker, 1)
    slow.set()
    await until(lambda: len(reads) == 2)
    assert reads[0] is None
    assert (await asyncio.wait_for(breaker.admit(patience=60, lease=10), 20)).state == "open"


async def test_a_ruling_that_the_memo_never_confirms_is_dropped(rig, breaker):
    await rig.worker()
    await rig.circuits.reset(rig.name, "ask")
    hear_a_ruling(breaker, (await breaker.fleet.gateway.view(rig.key)).revision + 1)
    assert not await admits(breaker)
    await rig.circuits.reset(rig.name, "ask")
    await until(lambda: breaker.settled)
    assert await admits(breaker)


async def test_a_lost_request_for_a_probe_does_not_close_the_circuit(rig, breaker, monkeypatch):
    """Temporal answers "not found" for an update that it has lost, as it does for a workflow that has gone."""

    async def lost(*_, **__):
        raise RPCError("workflow update not found", RPCStatusCode.NOT_FOUND, b"")

    await rig.worker()
    await rig.circuits.force_open(rig.name, "ask")
    await rig.circuits.probe(rig.name, "ask")
    monkeypatch.setattr(WorkflowHandle, "execute_update", lost)
    admission = await breaker.admit(patience=60, lease=10)
    assert (admission.admitted, admission.state) == (False, "half-open")
