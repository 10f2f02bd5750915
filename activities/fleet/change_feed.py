"""Posting to the bulletin workflow, and following it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from tripgate.activities.background import Tasks
from tripgate.activities.fleet.gateway import Authority
from tripgate.activities.wire import from_json
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import Board

_POST_PAUSE = 0.1


class BulletinPoster:
    """Shares one signal among the circuits that change together, as they do when a provider goes down."""

    def __init__(self, authority: Authority, tasks: Tasks) -> None:
        self._authority = authority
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
            bulletin = protocol.bulletin_id(self._authority.task_queue)
            try:
                await self._authority.signal_with_start(
                    protocol.BULLETIN_WORKFLOW, bulletin, [None], protocol.POST_SIGNAL, notices
                )
            except Exception as error:
                return error
        return None


class BulletinReader:
    def __init__(self, authority: Authority, changed: Callable[[str], None], missed: Callable[[], None]):
        self._authority = authority
        self._changed = changed
        self._missed = missed
        self._raw = b""
        self._board: Board | None = None

    async def read(self) -> None:
        memo = await self._authority.memo(protocol.bulletin_id(self._authority.task_queue))
        raw = memo.fields[protocol.BOARD_MEMO].data if memo and protocol.BOARD_MEMO in memo.fields else b""
        earlier = self._board
        if earlier and raw in (self._raw, b""):
            return
        self._raw, self._board = raw, from_json(raw, Board) if raw else Board()
        notices = self._board.since(earlier) if earlier else None
        if notices is None:
            self._missed()
        for workflow_id in dict.fromkeys(notices or ()):
            self._changed(workflow_id)
