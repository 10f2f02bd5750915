"""Posting to the bulletin workflow, and following it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from tripgate.activities.background import Tasks
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.wire import from_json
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import ChangeList

_POST_PAUSE = 0.1


class ChangePoster:
    """Shares one signal among the circuits that change together, as they do when a provider goes down."""

    def __init__(self, gateway: TemporalGateway, tasks: Tasks) -> None:
        self._gateway = gateway
        self._tasks = tasks
        self._turn = asyncio.Lock()
        self._waiting: dict[str, None] = {}
        self._next: asyncio.Task[Exception | None] | None = None
        self._not_before = 0.0

    async def post(self, workflow_id: str) -> None:
        self._waiting[workflow_id] = None
        self._next = self._next or self._tasks.spawn(self._send())
        if error := await asyncio.shield(self._next):
            raise error

    async def _send(self) -> Exception | None:
        loop = asyncio.get_running_loop()
        async with self._turn:
            await asyncio.sleep(self._not_before - loop.time())
            notices, self._waiting, self._next = list(self._waiting), {}, None
            self._not_before = loop.time() + _POST_PAUSE
            bulletin = protocol.bulletin_id(self._gateway.task_queue)
            try:
                await self._gateway.signal_with_start(
                    protocol.BULLETIN_WORKFLOW, bulletin, [None], protocol.POST_SIGNAL, notices
                )
            except Exception as error:
                return error
        return None


class ChangeFeed:
    def __init__(self, gateway: TemporalGateway, changed: Callable[[str], None], missed: Callable[[], None]):
        self._gateway = gateway
        self._changed = changed
        self._missed = missed
        self._raw = b""
        self._board: ChangeList | None = None

    async def read(self) -> None:
        memo = await self._gateway.memo(protocol.bulletin_id(self._gateway.task_queue))
        raw = memo.fields[protocol.BOARD_MEMO].data if memo and protocol.BOARD_MEMO in memo.fields else b""
        earlier = self._board
        if earlier and raw in (self._raw, b""):
            return
        self._raw, self._board = raw, from_json(raw, ChangeList) if raw else ChangeList()
        notices = self._board.since(earlier) if earlier else None
        if notices is None:
            self._missed()
        for workflow_id in dict.fromkeys(notices or ()):
            self._changed(workflow_id)
