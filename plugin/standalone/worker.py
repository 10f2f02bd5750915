"""The standalone worker: it runs the circuits' workflows, and nothing of an application's."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
from temporalio.client import Client
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.telemetry.otlp import exporting_from_environment
from tripgate.config.connect import connect
from tripgate.config.settings import adopt_env_file, variables_of
from tripgate.host import hosted
from tripgate.plugin import TripgatePlugin
from tripgate.standalone.servers import ServerError, TemporalServer, ValkeyServer
from tripgate.standalone.signals import Stopped, stopped_by_signals


@dataclass(frozen=True)
class DevServers:
    port: int
    ui_port: int
    redis_port: int
    folder: Path


async def serve(say: Callable[[str], None], dev: DevServers | None = None) -> None:
    """Run until a signal arrives."""
    with suppress(Stopped), stopped_by_signals():
        adopt_env_file("OTEL", "LANGFUSE")
        options = TripgatePlugin().options
        async with AsyncExitStack() as stack:
            stack.enter_context(exporting_from_environment())
            temporal = None
            if dev:
                temporal, valkey, client = await _start_servers(dev, stack, say)
                options = replace(options, redis_url=valkey.url)
            else:
                client = await connect()
                await _check_namespace(client)
            await stack.enter_async_context(hosted(client, options))
            say(
                f"Running circuits on task queue {options.task_queue}, in namespace {client.namespace} at "
                f"{client.service_client.config.target_host}, {'with' if options.redis_url else 'without'} Redis."
            )
            while True:
                await asyncio.sleep(0.5)
                if temporal:  # Nobody else will start it again, so retrying would never end.
                    temporal.require_running()


async def _start_servers(
    dev: DevServers, stack: AsyncExitStack, say: Callable[[str], None]
) -> tuple[TemporalServer, ValkeyServer, Client]:
    """They take the place of any that the environment names, whose keys and certificates do not fit them."""
    named = variables_of("TEMPORAL").get("TEMPORAL_NAMESPACE")
    namespace = named.value if named else "default"
    temporal = TemporalServer(
        port=dev.port,
        ui=True,
        ui_port=dev.ui_port,
        database=dev.folder / "temporal.db",
        arguments=["--namespace", namespace],
    )
    valkey = ValkeyServer(port=dev.redis_port)
    stack.enter_context(_claimed(dev.folder))
    await stack.enter_async_context(valkey)
    await stack.enter_async_context(temporal)
    say(f"Temporal's UI is at {temporal.ui_url}, and its state is in {dev.folder}. For your application:")
    say(f"  TEMPORAL_ADDRESS={temporal.address}")
    say(f"  TRIPGATE_REDIS_URL={valkey.url}")
    return temporal, valkey, await Client.connect(temporal.address, namespace=namespace)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Two servers on one database would both start, and corrupt each other's work."""
    import sqlite3

    try:
        folder.mkdir(parents=True, exist_ok=True)
        # SQLite's lock works on every system, and goes when this process does.
        lock = sqlite3.connect(folder / "lock", timeout=0)
    except (OSError, sqlite3.Error) as error:
        raise ServerError(f"Cannot keep state in {folder}: {getattr(error, 'strerror', error)}") from None
    try:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise ServerError(
                f"Another worker keeps its state in {folder}. Pass another --data-dir."
            ) from None
        yield
    finally:
        lock.close()


async def _check_namespace(client: Client) -> None:
    """Without this, a worker in a misspelled namespace would say that it runs, and retry for ever."""
    request = DescribeNamespaceRequest(namespace=client.namespace)
    try:
        await client.workflow_service.describe_namespace(request, timeout=timedelta(seconds=10))
    except RPCError as error:
        if error.status == RPCStatusCode.NOT_FOUND:
            raise ValueError(
                f"Temporal has no namespace {client.namespace!r}. Check TEMPORAL_NAMESPACE."
            ) from None
        raise
