"""How a process hears of changes while it cannot wait on the bulletin's history: it reads the bulletin's memo."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Awaitable, Callable

from tripgate.activities.background import logger, raise_if_cancelled, within
from tripgate.activities.fleet.gateway import BulletinRead
from tripgate.circuits.sync.changes import ChangeList
from tripgate.circuits.sync.phases import DEADLINE

_PAUSE = 1.2
_LONGEST_PAUSE = 10.0


class SlowReads:
    def __init__(
        self,
        read: Callable[[], Awaitable[BulletinRead | None]],
        heard: Callable[[ChangeList, list[str] | None], None],
    ) -> None:
        """`heard` gets the list and its new notices, or None for those if some may have been missed."""
        self._read, self._heard = read, heard
        self._last: BulletinRead | None = None
        self._heard_until = ("", 0)

    @property
    def has_read(self) -> bool:
        return self._last is not None

    @property
    def is_behind(self) -> bool:
        """Whether the bulletin may hold notices that its memo lacks."""
        return self._last is None or not self._last.is_idle

    async def follow(self) -> None:
        pause = _PAUSE
        while True:
            try:
                if read := await within(DEADLINE, self._read()):
                    self._take(read)
                pause = _PAUSE
            except Exception:
                raise_if_cancelled()
                logger.debug("Could not read the bulletin", exc_info=True)
                pause = min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause * random.uniform(0.7, 1))

    def _take(self, read: BulletinRead) -> None:
        last, self._last = self._last, read
        if read.history == self._heard_until:
            return
        # While it is paused, or nothing runs it, only its history's length shows that something was posted.
        is_stuck = last is not None and not (last.is_idle or read.is_idle)
        self._heard(read.changes, None if last is None or is_stuck else read.changes.since(last.changes))
        if read.is_idle or is_stuck:
            self._heard_until = read.history
