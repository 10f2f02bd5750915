"""Steering a circuit that has no record."""

import asyncio
import os
import pty
import sys

import pytest
from typer.testing import CliRunner

from tests.support.waiting import until
from tripgate.cli import app, typos


async def on_a_terminal(typed, *arguments):
    ours, theirs = pty.openpty()
    try:
        command = [sys.executable, "-c", "from tripgate.cli import main; main()", *arguments]
        process = await asyncio.create_subprocess_exec(*command, stdin=theirs, stdout=theirs, stderr=theirs)
        os.write(ours, typed.encode())
        return await process.wait(), os.read(ours, 65536).decode()
    finally:
        os.close(ours)
        os.close(theirs)


async def test_a_person_is_asked_first_and_shown_near_names(rig, cli, monkeypatch):
    async def typing(typed, *arguments):
        return await asyncio.to_thread(CliRunner().invoke, app, arguments, input=typed)

    await rig.worker()
    await cli("open", rig.name, "ask")
    await until(rig.circuits.list)
    monkeypatch.setattr(typos, "is_interactive", lambda: True)

    declined = await typing("\n", "disable", rig.name, "aks")
    assert (declined.exit_code, f"Did you mean {rig.name}/ask?" in declined.stderr) == (1, True)
    assert (await rig.status("aks")).policy is None
    await typing("y\n", "disable", rig.name, "aks")
    assert (await rig.status("aks")).disabled
    for unasked in (["ask"], ["new", "--yes"], ["newer", "--json"]):
        assert (await typing("n\n", "reset", rig.name, *unasked)).exit_code == 0


@pytest.mark.slow
async def test_a_real_terminal_asks(rig, cli):
    status, shown = await on_a_terminal("\n", "disable", rig.name, "aks")
    assert (status, "Steer it anyway?" in shown, "Nothing was changed" in shown) == (1, True, True)
