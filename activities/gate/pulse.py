"""Keeps a heartbeat timeout from ending an attempt that still owes its caller a fallback."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from temporalio.worker import ActivityOutboundInterceptor


class Pulse(ActivityOutboundInterceptor):
    """Sees the heartbeats of an activity that has a heartbeat timeout."""

    def __init__(self, next: ActivityOutboundInterceptor, timeout: float) -> None:
        super().__init__(next)
        self.timeout = timeout
        self.heard = self._sent = time.monotonic()
        self._details = next.info().heartbeat_details

    def heartbeat(self, *details: Any) -> None:
        self.heard = self._sent = time.monotonic()
        self._details = details
        self.next.heartbeat(*details)

    @contextmanager
    def kept(
        self, is_last: Callable[[float], bool] = lambda _: True, on_silence: Callable[[], None] | None = None
    ) -> Iterator[None]:
        """Beats in the activity's place, and calls `on_silence` when Temporal would have timed it out.

        It does neither unless `is_last(seconds until then)`: an attempt that will be repeated may time out.
        """
        loop, began, every = asyncio.get_running_loop(), time.monotonic(), self.timeout / 4

        timer: asyncio.TimerHandle

        def look() -> None:
            nonlocal timer
            now = time.monotonic()
            left = max(self.heard, began) + self.timeout - now if on_silence else every
            last = is_last(left)
            if last and now - self._sent >= every / 2:
                self._sent = now
                self.next.heartbeat(
                    *self._details
                )  # A beat without them would erase the activity's progress.
            if left > 0:
                timer = loop.call_later(min(every, left), look)
            elif last and on_silence:
                on_silence()

        timer = loop.call_later(max(0, self._sent + every - began), look)
        try:
            yield
        finally:
            timer.cancel()
