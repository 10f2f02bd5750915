"""A worker's background work: owned tasks, and a clock that never steps."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Collection, Coroutine
from contextlib import suppress
from contextvars import Context
from typing import Any, TypeVar

T = TypeVar("T")

logger = logging.getLogger("tripgate")

_CANCEL_AGAIN_SECONDS = 0.2


class Clock:
    """Unix time that never steps."""

    __slots__ = ("_origin",)

    def __init__(self) -> None:
        self._origin = time.time() - time.monotonic()

    def now(self) -> float:
        return self._origin + time.monotonic()


class Tasks:
    """Tasks that belong to the worker, not to the activity that happened to start them."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()
        self.stopped = False

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work, context=Context())
        self._running.add(task)
        task.add_done_callback(self._finished)
        if self.stopped:
            task.cancel()
        return task

    async def stop(self) -> None:
        self.stopped = True
        await cancel_until_done(self._running)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            logger.error("A background task failed", exc_info=task.exception())


async def cancel_until_done(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Once is not enough: Temporal's and Redis's clients can each swallow a cancellation."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CANCEL_AGAIN_SECONDS)


async def wait_at_most(seconds: float, event: asyncio.Event) -> None:
    """Not `asyncio.wait_for`, which in Python 3.11 loses a cancellation that comes with the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


async def within(seconds: float, work: Awaitable[T]) -> T:
    """Await with a deadline, and let a real cancellation through.

    Temporal's update call turns a cancellation into an ordinary exception, which callers that fail open
    would swallow.
    """
    async with asyncio.timeout(seconds):
        try:
            return await work
        except Exception:
            raise_if_cancelled()
            raise


def raise_if_cancelled() -> None:
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError from None
