"""Whole rounds on the real server."""

import dataclasses
import re
import threading

import pytest
from temporalio import activity
from temporalio.api.common.v1 import Payload
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.converter import PayloadCodec

from tests.rounds.arena import HONEST, caller, sums
from tests.support.history import runs
from tests.support.waiting import until
from tripgate import Executor
from tripgate.rounds import Answer, Checks, Task
from tripgate.routing.protocol import pool_id
from tripgate.routing.rounds.protocol import rounds_id

NO_WEIGHTS = {"apply_weights": False}


@pytest.mark.slow  # The same round as the others, at full size.
async def test_a_round_at_the_defaults_makes_60_calls_and_12_reruns_with_the_same_nonces(arena):
    rounds = await arena.start([f"honest-{n}" for n in range(7)], {"tasks": 12})
    assert (await rounds.run()).recent[-1].outcomes == {"valid": 60}
    standings = await arena.settled()
    assert [arena.calls(role).total() for role in ("primary", "auditor", "reference")] == [36, 24, 12]
    prompts = [call.prompt.partition("\n")[2] for call in arena.rig.model.calls[1:]]
    assert {prompts.count(prompt) for prompt in prompts} == {6}
    assert len({re.search(r'"probe": "(\w+)"', prompt)[1] for prompt in prompts}) == 12
    assert sum(standing.reruns.get("passed", 0) for standing in standings.executors.values()) == 60


async def test_each_kind_of_bad_executor_pays_its_own_price(arena):
    names = [*HONEST, "wrong", "cached", "sloppy", "dead"]
    rounds = await arena.start(names, {"primaries": 7, "auditors": 0})
    await rounds.run()
    standings = await arena.settled()
    assert {name: (it.outcomes, it.score) for name, it in standings.executors.items()} == {
        **dict.fromkeys(HONEST, ({"valid": 2}, 1)),
        "wrong": ({"valid": 2}, 0.8),
        "cached": ({"invalid": 2}, 0.8),
        "sloppy": ({"violation": 2}, 0.8),
        "dead": ({"failed": 2}, None),
    }
    assert (standings.executors["wrong"].reruns, arena.calls("reference").total()) == ({"failed": 2}, 2)
    assert (sum(standings.weights.values()), standings.weights["dead"]) == (pytest.approx(1), 0)
    merit = 100 * 0.8 / standings.executors["honest-1"].score
    assert await arena.reputations() == pytest.approx(
        dict.fromkeys(names, 100) | {"wrong": merit * 0.7**2, "cached": merit, "sloppy": merit * 0.5**2},
        abs=0.01,
    )


@pytest.mark.slow
async def test_a_colluding_pair_is_flagged_then_barred_then_pardoned(arena):
    rules = {
        "tasks": 1,
        "collusion_rounds": 2,
        "flag_limit": 1,
        "fail_factor": 1,
        "pass_bonus": 0,
        **NO_WEIGHTS,
    }
    rounds = await arena.start([*HONEST, "ring-1", "ring-2"], rules)
    await arena.set_reputations({"honest-2": 60, "honest-3": 60})
    await rounds.run()
    await arena.settled()  # A flag takes the reference's word against them.
    assert not any(standing.flags for standing in (await rounds.run()).executors.values())
    standings = await rounds.run()
    assert [name for name, standing in standings.executors.items() if standing.barred] == ["ring-1", "ring-2"]
    assert (standings.weights["ring-1"], standings.weights["ring-2"]) == (0, 0)

    await rounds.run()
    assert arena.calls("primary") + arena.calls("auditor") == {
        **dict.fromkeys(HONEST, 4),
        "ring-1": 3,
        "ring-2": 3,
    }
    await rounds.pardon("ring-1")
    assert (await rounds.run()).executors["ring-1"].outcomes == {"valid": 4}


@pytest.mark.slow
async def test_when_everyone_times_out_nothing_changes(arena):
    rounds = await arena.start([*HONEST, "wrong"], fetch=lambda wanted: tasks)
    tasks = sums({"default": 2})
    await rounds.run()
    before, reputations = await arena.settled(), await arena.reputations()
    arena.script.held, tasks = (
        {"primary", "auditor"},
        [dataclasses.replace(task, deadline=0.3) for task in tasks],
    )
    await rounds.run()
    after = await arena.settled()
    assert (after.recent[-1].outcomes, after.recent[-1].note) == ({"late": 8}, "nobody answered")
    assert dataclasses.replace(after, recent=before.recent) == before
    assert await arena.reputations() == reputations


async def test_the_cap_ends_a_round_whatever_the_deadlines(arena):
    rounds = await arena.start(["slow-1", "slow-2"], {"tasks": 1, "cap": 3, "deadline": 600})
    assert (await rounds.run()).recent[-1].outcomes == {"late": 2}
    arena.script.release()


async def test_bad_tasks_are_skipped_alone_and_no_tasks_skip_the_round(arena, caplog):
    class Picky(Checks):
        async def prepare(self, task, nonce):
            assert len(nonce) == 32 and "Add 1 " not in task.prompt
            return super().prepare(task, nonce)

    batches = [
        [*sums({"default": 2, "unknown": 1}), Task("x" * 10**6), Task("x", data=object())],
        [],
        "tasks",
    ]
    rounds = await arena.start(
        ["honest-1"], {"tasks": 5}, fetch=lambda wanted: batches.pop(0), checks=Picky()
    )
    for _ in range(3):
        standings = await rounds.run()
    assert [(it.tasks, it.skipped_tasks, it.note) for it in standings.recent] == [
        (1, 4, ""),
        (0, 0, "no tasks"),
        (0, 0, "fetching tasks failed (NotTasks)"),
    ]
    assert (standings.rounds, standings.executors["honest-1"].score) == (1, 1)
    assert "its type 'unknown' is not among" in caplog.text and "it is over 45,000 bytes" in caplog.text


@pytest.mark.parametrize("hook", ["valid", "agreement"])
async def test_a_crash_in_the_users_checks_blames_no_executor(arena, hook):
    checks = type("Broken", (Checks,), {hook: lambda *_: 1 / 0})()
    standings = await (await arena.start(HONEST, {"tasks": 1}, checks=checks)).run()
    assert (standings.recent[-1].outcomes, standings.rounds) == ({"unchecked": 3}, 0)


async def test_a_sandbox_as_the_reference_catches_a_wrong_digest(arena):
    ask, nonces = caller(arena.rig.model.base_url), set()

    async def call(assignment):
        nonces.add(assignment.nonce)
        return Answer(await ask(assignment), digest="sha256:tampered")

    @activity.defn
    def sandbox(assignment):
        assert {assignment.nonce} == nonces and activity.info().attempt == 1
        return Answer({"sum": 100, "probe": assignment.probe}, digest="sha256:built")

    tasks = [Task("Add 0 and 100", expect="json", digest=True)]
    rounds = await arena.start(
        ["honest-1"], NO_WEIGHTS, fetch=lambda wanted: tasks, call=call, reference=sandbox
    )
    await rounds.run()
    assert (await arena.settled()).executors["honest-1"].reruns == {"wrong digest": 1}
    assert await arena.reputations() == {"honest-1": 50}


@pytest.mark.parametrize("reference", ["dead", "cached"])
async def test_a_fault_of_the_reference_never_counts(arena, reference):
    rounds = await arena.start(["wrong"], {"tasks": 1}, reference=Executor(reference))
    await rounds.run()
    assert (await arena.settled()).executors["wrong"].reruns == {"inconclusive": 1}
    assert await arena.reputations() == {"wrong": 100}


async def test_without_a_reference_only_known_answers_settle_replies_and_at_no_call(arena):
    tasks = [Task("Add 1 and 100", expect="json", known=known) for known in ({"sum": 101}, None)]
    names = ["honest-1", "ring-1", "ring-2", "ring-3"]
    rounds = await arena.start(names, NO_WEIGHTS, reference=None, fetch=lambda wanted: tasks)
    await rounds.run()
    await arena.settled()
    assert arena.calls("reference") == {}
    assert await arena.reputations() == dict.fromkeys(names, 70) | {"honest-1": 100}


@pytest.mark.slow
async def test_sync_calls_all_run_at_once_and_see_members_that_joined(arena):
    everyone, regions = threading.Barrier(40, timeout=20), {}

    def call(assignment):
        everyone.wait()
        regions[assignment.executor.name] = assignment.executor.meta.get("region")
        return {"sum": 1, "probe": assignment.probe}

    rounds = await arena.start(HONEST, {"tasks": 20}, call=call, reference=None)
    await arena.pools.join(arena.rig.name, "ask", Executor("newcomer", meta={"region": "eu"}))
    for name in HONEST[1:]:
        await arena.pools.leave(arena.rig.name, "ask", name)
    assert (await rounds.run()).recent[-1].outcomes == {"valid": 40}
    assert regions == {"honest-1": None, "newcomer": "eu"}


@pytest.mark.slow
async def test_rounds_run_on_a_schedule(arena):
    rounds = await arena.start(["honest-1"], {"tasks": 1})
    schedule = arena.rig.client.get_schedule_handle(rounds_id(arena.rig.key))
    try:
        await rounds.schedule(every=3600)
        await rounds.schedule(every=1)
        await arena.until_standings(lambda standings: standings.rounds >= 2)
        await schedule.pause()
        await rounds.schedule(every=7)

        async def changed():
            found = (await schedule.describe()).schedule
            return found.spec.intervals[0].every.seconds == 7 and found

        assert (await until(changed)).state.paused
    finally:
        await rounds.unschedule()
    await rounds.unschedule()


class Scrambler(PayloadCodec):
    async def encode(self, payloads):
        return [
            Payload(metadata={"encoding": b"scrambled"}, data=bytes(b ^ 255 for b in it.SerializeToString()))
            for it in payloads
        ]

    async def decode(self, payloads):
        assert all(it.metadata["encoding"] == b"scrambled" for it in payloads)
        return [Payload.FromString(bytes(b ^ 255 for b in it.data)) for it in payloads]


async def test_tasks_and_answers_travel_only_through_the_users_converter_and_codec(arena):
    rig = arena.rig
    converter = dataclasses.replace(pydantic_data_converter, payload_codec=Scrambler())
    client = await Client.connect(rig.address, data_converter=converter)
    tasks = [Task("Add 424242 and 1", expect="json", known={"sum": 424243}, deadline=20)]
    rounds = await arena.start(
        [*HONEST, "wrong"], {"primaries": 4}, client=client, fetch=lambda wanted: tasks
    )
    round_id = (await rounds.run()).recent[-1].id
    assert (await arena.settled()).executors["wrong"].reruns == {"failed": 1}
    for workflow_id in (round_id, f"{round_id}/reruns", arena.scoreboard.id, pool_id(rig.name, "ask")):
        stored = b"".join(
            e.SerializeToString() for run in await runs(rig.client, workflow_id) for e in run.events
        )
        assert not re.search(rb'Add 424242|"sum"', stored)
