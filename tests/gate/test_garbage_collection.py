"""The other tests hold the collector back. An application does not."""

from tripgate import Gated


async def test_a_circuit_trips_and_recovers_in_a_worker_that_collects_garbage_often(rig):
    """The event loop holds tasks weakly, so a collection ends any that Tripgate forgot to keep."""
    worker = await rig.process(collect_often=True)
    assert await worker.call() == Gated("A usable answer.")
    await rig.trip(worker)
    assert (await worker.call()).skipped

    rig.model.answer = "Back."
    await rig.circuits.probe(rig.name, "ask")
    assert await worker.until_call(lambda result: not result.skipped) == Gated("Back.", state="half-open")
    status = await rig.until_state("closed")
    assert (status.trips, status.calls.failed, len(rig.model.calls)) == (1, 3, 5)
