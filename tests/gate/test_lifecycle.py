"""Closed, open, half-open and back, on the real server."""

import dataclasses

import pytest

from tests.support.waiting import until
from tripgate import Gated, Policy

EMPTY = "inference_text_output_empty"


# Redis has no part in whether a workflow is cached, so two of the four pairs are enough.
@pytest.mark.parametrize(
    ("either_rig", "cached_workflows"), [("redis", 0), ("temporal-only", 1000)], indirect=["either_rig"]
)
async def test_lifecycle(either_rig, cached_workflows):
    rig, model = either_rig, either_rig.model
    plugin = rig.plugin()
    plugin.options = dataclasses.replace(plugin.options, max_cached_workflows=cached_workflows)
    worker = await rig.worker(
        policy=Policy(cooldown=3), plugin=plugin, worker={"max_cached_workflows": cached_workflows}
    )
    assert await worker.call() == Gated("A usable answer.")

    model.answer = ""
    assert await worker.calls(3) == [Gated("fallback for hi", degraded=True, reason=EMPTY)] * 3
    skipped = await worker.call()
    assert (skipped.skipped, skipped.reason, skipped.state) == (True, "circuit_open", "open")
    assert 0 < skipped.retry_after <= 3
    assert len(model.calls) == 4

    async def probe():
        return not (result := await worker.call()).skipped and result

    await rig.until_state("half-open")
    assert (await until(probe)).state == "half-open"
    reopened = await rig.until_state("open")
    assert (reopened.reason, reopened.failure_counts) == (f"probe failed: {EMPTY}", {EMPTY: 4})

    model.answer = "Back."
    await rig.until_state("half-open")
    assert await until(probe) == Gated("Back.", state="half-open")
    assert await worker.call() == Gated("Back.")
    assert len(model.calls) == 7
    assert (await rig.handle.query("status"))["state"] == "closed"
