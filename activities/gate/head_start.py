"""Starts a fallback beside a last attempt that is late, so that neither has to give up its time."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class HeadStart(Generic[T]):
    """Runs `work` after `delay` seconds, unless it is claimed or dropped first."""

    def __init__(self, work: Callable[[], Coroutine[Any, Any, T]], delay: float) -> None:
        self.task: asyncio.Task[T] | None = None
        self._work = work
        self._timer = asyncio.get_running_loop().call_later(delay, self._start)

    def _start(self) -> None:
        self.task = asyncio.create_task(self._work())

    def claim(self) -> asyncio.Task[T] | None:
        """The work, if it has begun. Otherwise it never will, and is the caller's to do."""
        self._timer.cancel()
        return self.task

    def drop(self) -> None:
        if task := self.claim():
            task.cancel()
            task.add_done_callback(lambda _: task.cancelled() or task.exception())  # Nobody needs its error.
