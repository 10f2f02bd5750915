"""The door's connection to Temporal, made in the background so that no request depends on it."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import Context

from temporalio.client import Client

from tripgate.activities.background import logger
from tripgate.activities.fleet.connection import DEADLINE
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.door.ban_sync import BanSync
from tripgate.door.callers import Callers
from tripgate.door.shared_circuits import SharedCircuits
from tripgate.host import Options, hosted

Connector = Callable[[], Awaitable[Client]]

_RETRY_SECONDS = 2.0


class DoorConnection:
    def __init__(
        self,
        client: Client | Connector,
        options: Options,
        callers: Callers,
        share: Callable[[BreakerRegistry], SharedCircuits],
    ) -> None:
        self._client = client
        self._options = options
        self._callers = callers
        self._share = share
        self._task: asyncio.Task[None] | None = None
        self._ready = asyncio.Event()
        self._stopping = False

    async def start(self) -> None:
        """A new process waits once, and briefly, to learn the standing bans."""
        if self._task is None or self._task.done():
            self._ready, self._stopping = asyncio.Event(), False
            asyncio.get_running_loop().call_later(DEADLINE, self._ready.set)
            self._task = asyncio.create_task(self._run(), context=Context())
        await self._ready.wait()

    async def stop(self) -> None:
        if (task := self._task) and not task.done():
            if not self._stopping:
                self._stopping = True
                task.cancel()
            await asyncio.wait([task])

    async def _run(self) -> None:
        warned = False
        while True:
            try:
                await self._serve(self._client if isinstance(self._client, Client) else await self._client())
            except Exception as error:
                if not warned:
                    logger.warning("The door bans in this process alone until it reaches Temporal: %s", error)
                warned = True
            self._ready.set()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _serve(self, client: Client) -> None:
        async with hosted(client, self._options) as runtime:
            shared = self._callers.shared = self._share(runtime)
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(BanSync(shared, self._ready).follow())
                    group.create_task(shared.share_backlog())
            finally:
                self._callers.shared = None
                shared.close()
