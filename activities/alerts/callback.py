"""The alert callback, and the errors with which a receiver makes Temporal try again."""

from __future__ import annotations

import asyncio
import inspect
import threading
import traceback
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from datetime import timedelta
from typing import Any

from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from tripgate.activities.background import logger
from tripgate.circuits.events import Event

OnAlert = Callable[[Event], Awaitable[None] | None]

MAX_AT_ONCE = 50  # For each receiver. The circuit worker's other activities need the rest of its slots.
_CALLBACK_SECONDS = 20
_MAX_UNCOLLECTED = 1000


def undelivered(message: str, *, retry_in: timedelta | None = None) -> ApplicationError:
    return ApplicationError(message, type="AlertUndelivered", next_retry_delay=retry_in)


def busy(receiver: str) -> ApplicationError:
    message = f"The alert {receiver} has {MAX_AT_ONCE} alerts under way; this one waits its turn"
    return ApplicationError(message, type="AlertReceiverBusy", category=ApplicationErrorCategory.BENIGN)


class Callback:
    def __init__(self, function: OnAlert, seconds: float = _CALLBACK_SECONDS) -> None:
        self._function = function
        self._seconds = seconds
        self._under_way = 0
        self._threads: dict[str, Future[Any]] = {}  # By event id, until an attempt collects the result.

    async def __call__(self, event: Event) -> None:
        if self._under_way >= MAX_AT_ONCE:
            raise busy("callback")
        thread = None if inspect.iscoroutinefunction(self._function) else self._thread_for(event)
        self._under_way += 1
        try:
            async with asyncio.timeout(self._seconds) as limit:
                result = await asyncio.wrap_future(thread) if thread else self._function(event)
                self._threads.pop(event.id, None)
                if inspect.isawaitable(result):
                    await result
            return
        except Exception as error:
            if limit.expired():
                problem = f"The alert callback did not return in {self._seconds:g} s"
            else:
                self._threads.pop(event.id, None)
                # Not the message: that of an HTTP error quotes the URL, which is often the secret.
                problem = f"The alert callback raised {type(error).__name__}"
                logger.warning("%s at\n%s", problem, "".join(traceback.format_tb(error.__traceback__)[-5:]))
        finally:
            self._under_way -= 1
        raise undelivered(problem)

    def _thread_for(self, event: Event) -> Future[Any]:
        """A thread cannot be stopped, so a retry waits for the one that an earlier attempt left running."""
        if event.id in self._threads:
            return self._threads[event.id]
        if sum(not thread.done() for thread in self._threads.values()) >= MAX_AT_ONCE:
            raise busy("callback")
        if len(self._threads) >= _MAX_UNCOLLECTED:
            self._threads = {key: thread for key, thread in self._threads.items() if not thread.done()}
        future = self._threads[event.id] = Future[Any]()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(self._function(event))
            except BaseException as error:
                future.set_exception(error if isinstance(error, Exception) else RuntimeError())

        # Not the loop's pool: fallbacks need that, and a hung callback there would keep the process alive.
        threading.Thread(target=run, name="tripgate-alert", daemon=True).start()
        return future
