"""Histories of every workflow of rounds. Replay them with `tripgate.workflows.rounds.WORKFLOWS`."""

import uuid
from contextlib import AsyncExitStack

from temporalio.client import WorkflowHistory

from tests.rounds.arena import HONEST, Arena, sums
from tests.support.history import runs
from tests.support.rig import Rig
from tripgate.rounds import Checks


class FailsOnTheSecondTask(Checks):
    def prepare(self, task, nonce):
        if task.prompt.startswith("Add 1 "):
            raise RuntimeError("no canary")
        return super().prepare(task, nonce)


async def record(client, model) -> list[WorkflowHistory]:
    """Three full rounds, an empty one and a failed one; a dead receiver; a lost batch; a continue-as-new."""
    fetches, deliveries = iter([sums, sums, sums, lambda wanted: [], lambda wanted: None]), []

    def publish(weights, round):
        deliveries.append(round)
        if len(deliveries) == 1:
            raise ConnectionError("the receiver is down")

    async with AsyncExitStack() as stack:
        arena = Arena(Rig(client, "", model, f"r{uuid.uuid4().hex[:10]}", stack))
        stack.callback(arena.script.release)
        rounds = await arena.start(
            [*HONEST, "wrong", "sloppy", "cached", "dead"],
            {"auditors": 4},
            fetch=lambda wanted: next(fetches)(wanted),
            checks=FailsOnTheSecondTask(),
            publish=publish,
        )
        await arena.set_reputations(dict.fromkeys(["honest-3", "sloppy", "cached", "dead"], 90))
        arena.script.held = {"reference"}
        for _ in range(5):
            ids = [summary.id for summary in (await rounds.run()).recent]
        await client.get_workflow_handle(f"{ids[1]}/reruns").terminate()
        await arena.until_continued_as_new()
        arena.script.release()
        await arena.settled()
        finished = [*ids, f"{ids[0]}/reruns", f"{ids[2]}/reruns"]
        for workflow_id in finished:
            await client.get_workflow_handle(workflow_id).result()
        return [history for each in [*finished, arena.scoreboard.id] for history in await runs(client, each)]
