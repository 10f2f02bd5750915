import asyncio
import json
import os
import sys
from types import SimpleNamespace

import pytest

from tests.support.rig import ROOT
from tests.telemetry.receiver import Receiver


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture
def application(rig, receiver):
    """Runs application.py to its end. Langfuse is always pointed at the receiver."""

    async def run(*set_ups, env=None, **plugin):
        settings = {
            "address": rig.address,
            "component": rig.name,
            "plugin": rig.plugin_options(**plugin),
            "collector": receiver.url,
        }
        process = await asyncio.create_subprocess_exec(
            sys.executable,
            "-m",
            "tests.telemetry.application",
            json.dumps(settings),
            *set_ups,
            cwd=ROOT,
            env={**os.environ, "LANGFUSE_BASE_URL": receiver.url, **(env or {})},
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            printed, errors = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
        assert process.returncode == 0, errors.decode()
        assert not any(b"confidential" in post.body for post in receiver.posts)
        return SimpleNamespace(**json.loads(printed.splitlines()[-1]), errors=errors.decode())

    return run
