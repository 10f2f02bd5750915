"""The commands that look at and steer circuits, as an operator reads them."""

import asyncio
import json
import signal
import sys
from importlib.metadata import version

import pytest

from tests.support.operating import HOSTILE_NAMES, cells, facts, table
from tests.support.waiting import until
from tripgate.cli import serve
from tripgate.standalone.servers import free_port


async def test_one_look_tells_what_is_open_and_why_and_one_command_closes_it(rig, cli):
    worker = await rig.worker()
    await rig.trip(worker)
    await worker.calls(2)
    await rig.until_status(lambda status: status.calls.skipped == 2)

    (row,) = [row for row in table(await cli("list", "--tripped"), "STATE") if row["COMPONENT"] == rig.name]
    assert (row["STATE"], row["ACTION"], row["SAVED"]) == ("open", "ask", "2")
    assert row["NEXT PROBE"].startswith(("in 29m", "in 30m"))
    assert row["REASON"] == "3 failures in a row (inference_text_output_empty)"
    (record,) = [record for record in await cli.json("list") if record["component"] == rig.name]
    assert record == await cli.json("show", rig.name, "ask")
    assert (record["action"], record["state"], record["calls"]["skipped"]) == ("ask", "open", 2)

    shown = await cli("show", rig.name, "ask")
    assert shown.startswith(f"{rig.name}/ask is open. Calls get the fallback.")
    assert facts(shown)["Failures"] == "3 inference_text_output_empty"
    assert facts(shown)["Policy"].startswith("opens after 3 failures in a row within 15m, waits 30m")
    assert cells(shown.splitlines()[-1])[1:] == ["open", f"{rig.name}/ask", "3 failures in a row"]
    assert " is closed." in await cli.hinted(shown, "To close it")
    assert rig.name not in await cli("list", "--tripped")


async def test_each_command_is_carried_out_and_logged(rig, cli):
    await rig.worker()
    names = (rig.name, "ask")
    first = await cli.run(
        "open", *names, "--for", "1h30m", "--reason", "maintenance", "--by", "oncall", "--json"
    )
    assert json.loads(first.stdout)["cooldown"] == 5400
    assert "Are the names right?" in first.stderr
    assert " is half-open." in await cli("probe", *names)
    assert facts(await cli("open", *names))["Next probe"] == "none until reset"
    assert " is closed (disabled)." in await cli("disable", *names)
    changed = await cli.json(
        "override", *names, "rate=0.5", "min-samples=20", "cooldown=10m", "slow_call=none"
    )
    assert changed["override"] == {"rate": 0.5, "min_samples": 20, "cooldown": 600, "slow_call": None}
    assert (await cli.json("override", *names, "--clear"))["override"] == {}
    refused = await cli.run("probe", *names)
    assert (refused.exit_code, "no cooldown to end" in refused.stderr) == (2, True)

    lines = (await cli("events", *names, "--since", "1h")).splitlines()
    assert (len(lines), cells(lines[0])[-1]) == (6, "forced open: maintenance (by oncall)")
    assert (await cli.json("events", rig.name))[0]["event"] == "inference.circuit.opened"
    assert await cli("events", rig.name, "--since", "2999-01-01T00:00Z") == "No events in that time.\n"


async def test_a_name_can_be_pasted_as_alerts_print_it(rig, cli):
    await rig.worker()
    opened = await cli.json("open", "--reason", "pasted", f"{rig.name}/ask")
    assert (opened["component"], opened["action"], opened["state"]) == (rig.name, "ask", "open")
    assert (await cli.json("show", f"{rig.name}/ask", "more"))["component"] == f"{rig.name}/ask"
    for unclear in (rig.name, f"{rig.name}/ask/gpu-1"):
        assert "Missing argument" in (await cli.run("reset", unclear)).stderr


async def test_version(cli):
    assert await cli("--version") == f"tripgate {version('tripgate')}\n"


async def test_shadow_mode_changes_no_result_and_shows_what_it_would_have_saved(rig, cli):
    worker = await rig.worker(plugin=rig.plugin(shadow=True))
    await rig.trip(worker)
    assert {(result.value, result.degraded) for result in await worker.calls(2)} == {("", False)}
    await rig.until_status(lambda status: status.calls.would_skip == 2)
    (row,) = [row for row in table(await cli("list"), "STATE") if row["COMPONENT"] == rig.name]
    assert (row["STATE"], row["SAVED"]) == ("open (shadow mode)", "would be 2")
    shown = await cli("show", rig.name, "ask")
    assert facts(shown)["Calls saved"] == "0; shadow mode would have skipped 2, of which 0 got a good answer"
    assert shown.endswith("(shadow mode)\n")


async def test_names_and_reasons_stay_text_in_a_terminal(rig, cli):
    await rig.worker()
    await asyncio.gather(*(rig.circuits.force_open(rig.name, n, reason=n, by=n) for n in HOSTILE_NAMES))
    listing = await until_lines(cli, rig, len(HOSTILE_NAMES), "list")
    events = await until_lines(cli, rig, len(HOSTILE_NAMES), "events", rig.name)
    for lines in (listing, events):
        assert all(line.isprintable() for line in lines)
        assert "[red]markup[/red] :smile:" in "".join(lines) and "\\x1b[2J\\nsecond" in "".join(lines)
    for name in ("--help", HOSTILE_NAMES[0]):
        await cli.hinted(await cli("show", "--", rig.name, name), "To close it")
        assert (await rig.circuits.get(rig.name, name)).state == "closed"


async def until_lines(cli, rig, count, *arguments):
    async def look():
        lines = [line for line in (await cli(*arguments)).split("\n") if rig.name in line]
        return len(lines) == count and lines

    return await until(look)


async def test_watch_prints_events_as_they_happen_and_ends_quietly(rig, cli):
    await rig.worker()
    await rig.circuits.force_open(rig.name, "ask")
    command = [sys.executable, "-c", "from tripgate.cli import main; main()", "watch", rig.name, "--json"]
    process = await asyncio.create_subprocess_exec(
        *command,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job ignores it.
    )
    try:
        async with asyncio.timeout(90):
            assert b"tripped. Watching" in await process.stderr.readline()
            await rig.circuits.reset(rig.name, "ask")
            assert json.loads(await process.stdout.readline())["event"] == "inference.circuit.closed"
            process.send_signal(signal.SIGINT)
            assert (await process.communicate(), process.returncode) == ((b"", b""), 130)
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def test_with_no_worker_looking_works_and_a_command_says_why_it_does_not(rig, cli, lose_patience):
    lose_patience()
    assert "either it has had no call or failure lately, or the names are wrong" in await cli(
        "show", rig.name, "ask"
    )
    result = await cli.run("reset", rig.name, "ask")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith(f"Error: No worker is running the task queue '{rig.task_queue}'")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["open", "a", "b", "--for", "soon"], "--for takes a duration"),
        (["open", "a", "b", "--for", "0"], "duration must be more than 0"),
        (["events", "--since", "yesterday"], "--since takes a duration"),
        (["events", ""], "component must have 1 to 500"),
        (["show", "a", ""], "action must have 1 to 500"),
        (["reset", "a", "b", "--reason", "x" * 501], "reason must have at most 500"),
        (["override", "a", "b"], "give either fields"),
        (["override", "a", "b", "threshold"], "is not NAME=VALUE"),
        (["override", "a", "b", "probes=1", "probes=2"], "given twice"),
        (["override", "a", "b", "window=1,5m"], "window takes a duration"),
        (["pool", "stake", "a", "b", "c", "nan"], "stake must be more than 0"),
        (["pool", "reputation", "a", "b", "c", "101"], "from 0 to 100"),
        (["pool", "join", "a", "b", "c", "--meta", "x=" + "y" * 5000], "meta must be at most"),
        (
            ["pool", "join", "a", "b", "c", "--meta", "x=" + "[" * 300 + "]" * 300],
            "meta must be a JSON value",
        ),
        (["resolve", "no-such-id", "yes"], "no review 'no-such-id'"),
    ],
)
async def test_bad_input_gets_one_line_that_names_the_cause(cli, arguments, complaint):
    result = await cli.run(*arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert complaint in result.stderr


@pytest.mark.parametrize(
    "command", [["list"], ["show", "a", "b", "--json"], ["reset", "a", "b"], ["pool", "show", "a", "b"]]
)
async def test_a_misspelled_namespace_is_not_taken_for_a_healthy_one(cli, monkeypatch, command):
    monkeypatch.setenv("TEMPORAL_NAMESPACE", "misspelled")
    result = await cli.run(*command)
    assert (result.exit_code, "misspelled is not found" in result.stderr) == (1, True)


async def test_serve_refuses_any_but_a_loopback_address_without_a_token(cli, monkeypatch):
    monkeypatch.setattr(serve, "_listen", lambda *_: pytest.fail("It would have listened."))
    result = await cli.run("serve", "--host", "0.0.0.0")
    assert (result.exit_code, "Set TRIPGATE_ADMIN_TOKEN" in result.stderr) == (2, True)


async def test_an_unreachable_server_is_named(cli, monkeypatch):
    monkeypatch.setenv("TEMPORAL_ADDRESS", address := f"127.0.0.1:{free_port()}")
    result = await cli.run("list")
    assert (result.exit_code, f"Cannot reach Temporal at {address}" in result.stderr) == (1, True)


async def test_a_providers_circuit_is_steered_and_shown_by_its_flag(rig, cli):
    worker = await rig.worker(provider=(name := f"-{rig.name} eu"))
    await cli("open", "--provider", name, "--reason", "incident")
    assert (await worker.call()).skipped
    await until(lambda: shows_actions(cli, name))
    shown = await cli("show", f"--provider={name}")
    assert shown.startswith(f"provider {name} is open. Calls get their own action's fallback.")
    assert facts(shown)["Actions"] == f"{rig.name}/ask"
    assert [row["PROVIDER"] for row in table(await cli("list", "--tripped"), "STATE")] == [name]
    assert (await cli.json("override", "--provider", name, "cooldown=9"))["policy"]["cooldown"] == 9
    assert " is closed." in await cli.hinted(shown, "To close it")
    assert [event["provider"] for event in await cli.json("events", "--provider", name)] == [name] * 3
    for wrong in (["a", "b"], ["--executor", "c"]):
        assert (await cli.run("reset", "--provider", name, *wrong)).exit_code == 2


async def shows_actions(cli, provider):
    return (await cli.json("show", "--provider", provider))["actions"]
