"""Nothing is lost and nothing is applied twice, whatever dies."""

import asyncio
import json
import sys
from contextlib import suppress

import pytest
from temporalio.worker import Replayer, UnsandboxedWorkflowRunner

from tests.rounds.arena import HONEST
from tests.rounds.record import record
from tests.support.history import of_type, runs
from tests.support.rig import ROOT
from tests.support.waiting import until
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.workflows.rounds import WORKFLOWS

NAMES = [*HONEST, "wrong", "sloppy"]
RULES = {"tasks": 1, "primaries": 5, "deadline": 60, "apply_weights": False}


@pytest.fixture
async def doomed(arena):
    rig = arena.rig
    await arena.open(NAMES)
    settings = {
        "address": rig.address,
        "component": rig.name,
        "base_url": rig.model.base_url,
        "task_queue": rig.task_queue,
        "names": NAMES,
        "rules": RULES,
    }
    command = [sys.executable, "-m", "tests.rounds.worker_process", json.dumps(settings)]
    process = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stdout=asyncio.subprocess.PIPE)
    try:
        assert await process.stdout.readline() == b"ready\n"
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def assert_counted_once(arena, rounds):
    standings = await arena.settled()
    assert standings.rounds == rounds
    assert [summary.outcomes for summary in standings.recent] == [{"valid": 4, "violation": 1}] * rounds
    assert standings.executors["wrong"].reruns == {"failed": rounds}
    assert standings.executors["wrong"].score == pytest.approx(0.8**rounds)
    expected = dict.fromkeys(HONEST, 100) | {"wrong": 100 * 0.7**rounds, "sloppy": 100 * 0.5**rounds}
    assert await arena.reputations() == pytest.approx(expected)


@pytest.mark.slow
async def test_a_worker_killed_mid_round_and_with_reruns_queued(arena, doomed):
    arena.script.held = {"reference"}
    rounds = await arena.rounds(RULES, serve=False)
    await asyncio.gather(rounds.run(), rounds.run())
    arena.script.held = {"reference", "primary"}
    interrupted = asyncio.create_task(rounds.run())
    await until(lambda: arena.calls("primary").total() == 3 * 5 and arena.calls("reference"))
    assert (await rounds.standings()).queued_reruns == 2
    doomed.kill()
    await doomed.wait()

    arena.script.release()
    await arena.rounds(RULES)
    await interrupted
    await assert_counted_once(arena, 3)
    # Only the calls that were in flight are made again.
    assert arena.calls("primary") == dict.fromkeys(NAMES, 3 + 1)
    assert arena.calls("reference").total() == 3 + 1


async def test_reports_sent_again_count_once_even_after_continue_as_new(arena, monkeypatch):
    monkeypatch.setattr("tripgate.workflows.history._MAX_EVENTS", 100)
    rounds = await arena.start(NAMES, RULES)
    await rounds.run()
    await arena.settled()
    signals = of_type(await runs(arena.rig.client, arena.scoreboard.id), "WORKFLOW_EXECUTION_SIGNALED")
    await arena.until_continued_as_new()
    for event in signals:
        sent = event.workflow_execution_signaled_event_attributes
        await arena.scoreboard.signal(sent.signal_name, json.loads(sent.input.payloads[0].data))
    await rounds.run()
    assert len(signals) == 2
    await assert_counted_once(arena, 2)


@pytest.mark.slow
async def test_a_dead_receiver_delays_nothing_and_then_gets_the_newest_weights(arena):
    received, alive = [], False

    async def publish(weights, round):
        if not alive:
            raise ConnectionError("https://receiver.invalid/?token=hunter2")
        received.append((round, weights))

    rounds = await arena.start([*HONEST, "cached"], {"tasks": 1}, publish=publish)
    for _ in range(2):
        await rounds.run()
    await arena.until_standings(
        lambda standings: standings.publish_failures >= 2 and not standings.queued_reruns
    )

    async def applied():
        return (await arena.reputations())["cached"] == 64

    await until(applied)
    alive = True
    standings = await arena.settled()
    assert (received, standings.publish_failures) == ([(2, standings.weights)], 0)
    history = await arena.scoreboard.fetch_history()
    assert not any(b"hunter2" in event.SerializeToString() for event in history.events)


@pytest.mark.slow
async def test_reruns_run_one_at_a_time_and_a_growing_queue_warns(arena, caplog):
    arena.script.held = {"reference"}
    rounds = await arena.start(["honest-1"])
    growing = [(await rounds.run()).queue_is_growing for _ in range(4)]
    await until(lambda: arena.calls("reference"))
    standings = await rounds.standings()
    assert (growing, standings.queued_reruns) == ([False, False, False, True], 8)
    assert arena.calls("reference").total() == 1
    assert "The rerun queue keeps growing: 8 are waiting" in caplog.text

    await arena.rig.client.get_workflow_handle(f"{standings.recent[1].id}/reruns").terminate()
    arena.script.release()
    standings = await arena.settled()
    assert (standings.executors["honest-1"].reruns, standings.lost_reruns) == ({"passed": 6}, 2)
    assert not standings.queue_is_growing


@pytest.mark.slow  # tests/histories replays stored rounds.
async def test_recorded_histories_cover_every_workflow_and_replay(client, model):
    histories = await record(client, model)
    started = of_type(histories, "WORKFLOW_EXECUTION_STARTED")
    kinds = {event.workflow_execution_started_event_attributes.workflow_type.name for event in started}
    assert len(kinds) == len(WORKFLOWS)
    assert of_type(histories, "WORKFLOW_EXECUTION_CONTINUED_AS_NEW")
    assert max(len(history.events) for history in histories) < 1000
    for options in ({}, {"data_converter": TemporalGateway(client, "").client.data_converter}):
        replayer = Replayer(workflows=WORKFLOWS, workflow_runner=UnsandboxedWorkflowRunner(), **options)
        for history in histories:
            await replayer.replay_workflow(history)
