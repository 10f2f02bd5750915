"""What every demo stands on: its own servers, a client with the plugin, and a scripted model."""

from __future__ import annotations

import asyncio
import importlib.util
import logging
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, chdir, contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import typer
from rich.console import Console
from rich.text import Text
from temporalio.client import Client
from temporalio.worker import Worker

from tripgate.activities.extras import install_hint
from tripgate.plugin import TripgatePlugin
from tripgate.standalone.servers import ServerError, TemporalServer, ValkeyServer
from tripgate.standalone.signals import Stopped, stopped_by_signals
from tripgate.terminal import console, plain
from tripgate.testing import ScriptedModel

TASK_QUEUE = "demo"

_USERS_OWN = ("TRIPGATE_", "JOELCLAW_", "TEMPORAL_", "LANGFUSE_", "OTEL_")


@dataclass
class Stage:
    client: Client
    model: ScriptedModel
    temporal: TemporalServer
    program: str  # How to run `tripgate` from another terminal.
    finished: bool = False

    def worker(self, workflows: Sequence[type], activities: Sequence[Callable[..., Any]]) -> Worker:
        return Worker(self.client, task_queue=TASK_QUEUE, workflows=workflows, activities=activities)

    async def stay_up(self, workflow_id: str, what: str = "The circuit", command: str = "list") -> None:
        """On a terminal, link to a workflow and wait for Ctrl-C. Call it while the worker still runs."""
        self.finished = True
        if not (sys.stdout.isatty() and sys.stdin.isatty()):
            return
        link = f"{self.temporal.ui_url}/namespaces/default/workflows/{quote(workflow_id, safe='')}"
        console.print(plain(f"{what} in the Temporal UI:", "bold"))
        console.print(plain(f"  {link}", "cyan"), soft_wrap=True)
        console.print(plain("From another terminal:", "bold"))
        console.print(
            plain(f"  TEMPORAL_ADDRESS={self.temporal.address} {self.program} {command}", "cyan"),
            soft_wrap=True,
        )
        console.print(plain("Ctrl-C stops the servers.", "dim"))
        await asyncio.Future()


def heading(title: str, explanation: str) -> None:
    console.print(Text.assemble("\n", (title, "bold"), f": {explanation}"))


@asynccontextmanager
async def stage() -> AsyncIterator[Stage]:
    """Servers on free ports. They stop when the block ends, or on a signal."""
    temporal, valkey = _servers()
    program, current = _program(), None
    for name in ("temporalio.activity", "tripgate"):  # A demo reports the failures that it stages.
        logging.getLogger(name).setLevel(logging.ERROR)
    try:
        with stopped_by_signals(), _apart_from_the_user(), ScriptedModel() as model:
            async with AsyncExitStack() as servers:
                with Console(stderr=True).status("Starting Temporal and Valkey on loopback"):
                    # Meanwhile, or the first call would wait for it.
                    loading = asyncio.create_task(asyncio.to_thread(importlib.import_module, "openai"))
                    await servers.enter_async_context(valkey)
                    await servers.enter_async_context(temporal)
                    await loading
                plugin = TripgatePlugin(redis_url=valkey.url)
                client = await Client.connect(temporal.address, plugins=[plugin])
                yield (current := Stage(client, model, temporal, program))
    except Stopped:
        raise typer.Exit(0 if current and current.finished else 130) from None


def _program() -> str:
    path = os.path.abspath(sys.argv[0])
    return "tripgate" if shutil.which("tripgate") == path else shlex.quote(path)


def _servers() -> tuple[TemporalServer, ValkeyServer]:
    missing = f"The demo needs local servers and the OpenAI SDK. {install_hint('demo')}"
    if importlib.util.find_spec("openai") is None:
        raise ServerError(missing)
    try:
        return TemporalServer(ui=True), ValkeyServer()
    except ServerError:
        raise ServerError(missing) from None


@contextmanager
def _apart_from_the_user() -> Iterator[None]:
    """A staged outage must not reach the user's Redis, pager or traces, by the environment or by `.env`."""
    original = dict(os.environ)
    for name in original:
        if name.upper().startswith(_USERS_OWN):
            del os.environ[name]
    unproxied = original.get("no_proxy") or original.get("NO_PROXY")
    if unproxied != "*":
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(filter(None, [unproxied, "127.0.0.1"]))
    try:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            yield
    finally:
        os.environ.clear()
        os.environ.update(original)
