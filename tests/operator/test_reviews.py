"""Listing and answering human reviews."""

import asyncio
from dataclasses import dataclass

import pytest
from temporalio import activity

from tests.support.operating import api_client, facts
from tests.support.waiting import until
from tripgate import fallbacks, gate
from tripgate.operator import NoWorkerError, RefusedError


@dataclass
class Decision:
    approved: bool


async def waiting_call(rig, activities=None):
    """A worker, a workflow that waits for a person, and the review that it waits for."""
    rig.model.answer = ""
    worker = await rig.worker(activities, fallback=fallbacks.human_review(show=str))
    call = await worker.start_call("refund \x1b[2J#12")

    async def mine():
        return [review for review in await rig.circuits.reviews() if review.component == rig.name]

    (review,) = await until(mine)
    return worker, call, review


async def test_a_review_is_listed_and_answered_once_from_the_cli(rig, cli):
    _, call, review = await waiting_call(rig)
    (shown,) = [block for block in (await cli("reviews")).split("\n\n") if block.startswith(review.id)]
    assert (facts(shown)["Request"], facts(shown)["Answer with"]) == ("refund \\x1b[2J#12", "text")
    assert review.id in [record["id"] for record in await cli.json("reviews")]
    await cli("resolve", review.id, "42", "--by", "oncall")
    assert (await call.result()).value == "42"
    assert (await rig.client.get_workflow_handle(review.id).result())["by"] == "oncall"
    assert review.id not in await cli("reviews")
    assert "already been resolved" in (await cli.run("resolve", review.id, "43")).stderr


async def test_an_answer_must_fit_the_activitys_type(rig, cli):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.human_review())
    async def decide(request: str) -> Decision:
        return None

    _, call, review = await waiting_call(rig, [decide])
    for answer, complaint in {"yes": "must be JSON", "[]": "a JSON object", "{}": "lacks approved"}.items():
        assert complaint in (await cli.run("resolve", review.id, answer)).stderr
    async with api_client(rig) as api:
        assert review.id in [record["id"] for record in (await api.get("/reviews")).json()]
        answer = {"id": review.id, "answer": {"approved": True}}
        assert [(await api.post("/reviews/resolve", json=answer)).status_code for _ in range(2)] == [200, 409]
        assert (await api.post("/reviews/resolve", json={**answer, "id": "other"})).status_code == 404
    assert (await call.result()).value == {"approved": True}


async def test_of_two_operators_the_one_whose_answer_lost_is_told(rig):
    _, call, review = await waiting_call(rig)
    answers = ["yes", "no"]
    outcomes = await asyncio.gather(
        *(rig.circuits.resolve(review.id, a) for a in answers), return_exceptions=True
    )
    winner = outcomes.index(None)
    assert isinstance(outcomes[1 - winner], RefusedError)
    assert (await call.result()).value == answers[winner]


async def test_an_answer_given_while_no_worker_is_up_is_kept(rig, lose_patience):
    worker, _, review = await waiting_call(rig)
    await worker.stop()
    lose_patience()
    with pytest.raises(NoWorkerError, match="The answer is stored"):
        await rig.circuits.resolve(review.id, "later")
    await rig.worker()
    assert (await rig.client.get_workflow_handle(review.id).result())["answer"] == "later"
