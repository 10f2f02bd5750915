import asyncio
import json
import shlex

import pytest
from typer.testing import CliRunner

from tripgate.cli import app
from tripgate.operator import commands


class Cli:
    """The `tripgate` command, in a thread, because it runs an event loop of its own."""

    async def run(self, *arguments):
        return await asyncio.to_thread(CliRunner().invoke, app, arguments, catch_exceptions=False)

    async def __call__(self, *arguments):
        result = await self.run(*arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    async def json(self, *arguments):
        return json.loads(await self(*arguments, "--json"))

    async def hinted(self, output, label):
        """Run the command that the output suggests, as a shell would read it."""
        (line,) = [line for line in output.splitlines() if line.strip().startswith(label)]
        return await self(*shlex.split(line.partition(" tripgate ")[2]))


@pytest.fixture
def cli(rig, monkeypatch):
    monkeypatch.setenv("TEMPORAL_ADDRESS", rig.address)
    monkeypatch.setenv("TRIPGATE_TASK_QUEUE", rig.task_queue)
    return Cli()


@pytest.fixture
def pools(rig):
    return rig.pools


@pytest.fixture
def lose_patience(monkeypatch):
    """Call it once no worker is up, to shorten the wait for one."""
    return lambda: monkeypatch.setattr(commands, "WORKER_SECONDS", 0.3)
