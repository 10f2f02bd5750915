"""Posts notices to the bulletin. Circuits that change together, as when a provider goes down, share one signal."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from tripgate.activities.background import Tasks
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.request_budget import MESSAGE, RequestBudget, Share


class BulletinPosts:
    def __init__(
        self, gateway: TemporalGateway, tasks: Tasks, budget: RequestBudget, now: Callable[[], float]
    ) -> None:
        self._gateway, self._tasks, self._now = gateway, tasks, now
        self._share = Share(budget, MESSAGE, burst=10, usual=0.4, when_short=0.15)
        self._waiting: dict[str, None] = {}
        self._next: asyncio.Task[Exception | None] | None = None

    async def post(self, *notices: str) -> None:
        """It starts the bulletin if that is not running, even with no notice."""
        self._waiting |= dict.fromkeys(notices)
        self._next = self._next or self._tasks.spawn(self._send())
        if error := await asyncio.shield(self._next):
            raise error

    async def _send(self) -> Exception | None:
        await asyncio.sleep(self._share.reserve(self._now()))
        notices, self._waiting, self._next = list(self._waiting), {}, None
        bulletin = protocol.bulletin_id(self._gateway.task_queue)
        try:
            await self._gateway.signal_with_start(
                protocol.BULLETIN_WORKFLOW, bulletin, [None], protocol.POST_SIGNAL, notices
            )
        except Exception as error:
            return error
        return None
