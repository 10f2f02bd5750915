"""Healthy pairs and counts of whole calls, on a real server."""

from temporalio import activity
from temporalio.client import WorkflowFailureError

from tests.support.app import ask_model
from tests.support.operator_fixtures import cli  # noqa: F401
from tests.support.waiting import until
from tripgate import Policy, fallbacks, gate
from tripgate.testing import Reply

REFUSAL = Reply(403, {"error": {"code": "content_filter", "message": "Filtered"}})


async def test_a_healthy_pair_shows_its_first_call_and_a_computed_name_does_not(rig, cli):  # noqa: F811
    def answering(name, action):
        @activity.defn(name=name)
        @gate(rig.name, action, fallback=fallbacks.raw_input())
        async def ask(prompt: str) -> str:
            return "Fine."

        return ask

    worker = await rig.worker([answering("computed", lambda prompt: prompt), answering("ask", "ask")])
    await worker.call("tenant", activity="computed")
    await worker.call()
    status = await rig.until_status(lambda status: status.calls.total)
    assert (status.state, status.last_hour.total, (await rig.status("tenant")).policy) == ("closed", 1, None)
    assert "0% of 1 call in the last hour" in (await cli.run("show", rig.name, "ask")).stdout.splitlines()[1]
    history = await rig.handle.fetch_history()
    assert "origins-at" not in str([event.marker_recorded_event_attributes for event in history.events])


async def test_each_call_counts_once_however_many_attempts_it_made(rig):
    worker = await rig.worker(policy=Policy(threshold=50), max_attempts=3)
    for rig.model.answer in ("Fine.", "", Reply(503, {}), Reply(429, {}), Reply(400, {}), REFUSAL):
        try:
            await worker.call(attempts=4)
        except WorkflowFailureError:
            assert rig.model.answer.status == 400
    status = await rig.until_status(lambda status: status.calls.degraded == 4)
    assert (status.calls.total, status.calls.rejected, status.calls.throttled, status.last_hour.degraded) == (
        6,
        1,
        1,
        4,
    )
    assert status.fallbacks == dict.fromkeys(status.fallbacks, 1) and "refused" in status.fallbacks


async def test_a_backup_that_rejects_every_request_shows_on_its_own_circuit(rig):
    @activity.defn
    @gate(rig.name, "ask", fallback=fallbacks.other_model("second", then=fallbacks.raw_input()))
    async def ask(prompt: str, model: str = "first") -> str:
        return await ask_model(rig.model.base_url, model)

    rig.model.answer = lambda model: "" if model == "first" else Reply(400, {})
    await (await rig.worker([ask])).call()

    async def rejected():
        return (await rig.status("ask@second")).calls.rejected

    assert await until(rejected) == 1
