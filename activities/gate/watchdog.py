"""One timer for the deadlines of all running calls. A timer for each would slow every healthy call."""

from __future__ import annotations

import asyncio
import contextvars
import math
import time
from collections.abc import Callable


class Watchdog:
    def __init__(self) -> None:
        self._due: dict[Callable[[], None], tuple[float, contextvars.Context]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._wakes_at = math.inf

    def watch(self, callback: Callable[[], None], seconds: float) -> None:
        """Calls back in the present context, unless released first. The callback must not raise."""
        at = time.monotonic() + seconds
        self._due[callback] = at, contextvars.copy_context()
        if at < self._wakes_at:
            self._wake_at(at)

    def release(self, callback: Callable[[], None]) -> None:
        self._due.pop(callback, None)

    def _wake_at(self, at: float) -> None:
        if self._timer:
            self._timer.cancel()
        # In a context of its own, or the timer would keep an activity that has ended in memory.
        loop, self._wakes_at = asyncio.get_running_loop(), at
        self._timer = loop.call_later(at - time.monotonic(), self._look, context=contextvars.Context())

    def _look(self) -> None:
        now, self._wakes_at = time.monotonic(), math.inf
        for callback in [callback for callback, (at, _) in self._due.items() if at <= now]:
            self._due.pop(callback)[1].run(callback)
        if self._due:
            self._wake_at(min(at for at, _ in self._due.values()))
