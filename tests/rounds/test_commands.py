"""Rounds in the CLI and the Temporal UI, the demo, and what rounds cost those who do not use them."""

import asyncio
import json
import subprocess
import sys

import pytest
from temporalio.api.sdk.v1 import WorkflowMetadata
from typer.testing import CliRunner

from tests.rounds.arena import HONEST
from tripgate.cli import app
from tripgate.rounds import control


@pytest.fixture
def tripgate(rig, monkeypatch):
    monkeypatch.setenv("TEMPORAL_ADDRESS", rig.address)

    async def run(command, *arguments):
        return await asyncio.to_thread(
            CliRunner().invoke, app, ["rounds", command, rig.name, "ask", *arguments]
        )

    return run


async def page(handle):
    return (await handle.query("__temporal_workflow_metadata", result_type=WorkflowMetadata)).current_details


async def test_the_cli_and_the_ui_show_a_round(arena, tripgate):
    odd = "cached-[red]`\x1b[2J"
    arena.script.held = {"reference"}
    await arena.start([*HONEST, odd])
    started = json.loads((await tripgate("run", "--json")).stdout)
    assert (started["rounds"], started["executors"][odd]["score"]) == (1, 0.8)

    shown = (await tripgate("show")).stdout
    assert "2 waiting" in shown and "2 tasks; 6 valid, 2 invalid; 2 reruns" in shown
    row = next(line for line in shown.splitlines() if line.startswith("cached"))
    assert row.split() == [r"cached-[red]`\x1b[2J", "0.80", "0.211", "2", "invalid"]

    board = await page(arena.scoreboard)
    assert r"- `` cached-[red]`\x1b[2J ``: score **0.80**; weight 0.211; replies 2 invalid" in board
    assert "**Rerun queue:** 2 waiting" in board
    assert "probe missing" in await page(arena.rig.client.get_workflow_handle(started["recent"][0]["id"]))

    for signal in ("round", "reruns", "pardon"):  # As the UI can send them, without an argument.
        await arena.scoreboard.signal(signal)
    assert await page(arena.scoreboard) == board
    assert (await tripgate("pardon", "honest-1")).exit_code == 0
    refused = await tripgate("pardon", "nobody")
    assert refused.exit_code == 2 and "no executor named 'nobody'" in refused.stderr
    arena.script.release()


async def test_without_a_worker_a_round_is_called_off(tripgate, monkeypatch):
    monkeypatch.setattr(control, "WORKER_SECONDS", 0.2)
    result = await tripgate("run")
    assert result.exit_code == 1 and "No worker is running the rounds" in result.stderr
    assert "has run yet" in (await tripgate("show")).stdout


@pytest.mark.slow
def test_a_user_who_does_not_import_rounds_loads_none_of_it():
    program = (
        "import sys, tripgate; tripgate.TripgatePlugin(); print([m for m in sys.modules if '.rounds' in m])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


@pytest.mark.slow
def test_the_demo_moves_weight_and_traffic_away_from_the_bad_executors():
    command = [sys.executable, "-c", "from tripgate.cli import main; main()", "demo", "rounds", "--json"]
    result = json.loads(subprocess.check_output(command, timeout=170))
    weights, honest = result["weights"], [*HONEST, "honest-4"]
    assert set(weights) == {*honest, "wrong", "cached", "slow"}
    assert max(weights["wrong"], weights["cached"]) < min(weights[name] for name in honest) / 2
    after = result["traffic"]["after"]
    assert after["wrong"] + after["cached"] < sum(after[name] for name in honest) / 4
