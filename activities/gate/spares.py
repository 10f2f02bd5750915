"""Spare threads and processes. A sync call that is cut keeps its own, so a spare takes its place until it ends.

The worker thus has as many as it was given, and never takes an activity for which it has none.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tripgate.activities.sdk_internals import cancel_thread

_MOST_THREADS = 256
_MOST_PROCESSES = 8


@dataclass
class _Spares:
    """Those of one executor. Each is an executor of one thread or process."""

    needed: int = 0  # The cut calls that are still running.
    lent: int = 0
    idle: list[Executor] = field(default_factory=list)


_spares: dict[Executor, _Spares] = {}


def has_spares(workers: Executor) -> bool:
    return workers in _spares


def seat_on(workers: Executor) -> Seat:
    return _ThreadSeat(workers) if isinstance(workers, ThreadPoolExecutor) else Seat(workers)


class Seat(Executor):
    """Runs one sync call, on the worker's executor or on a spare. Use it on the event loop, and close it."""

    def __init__(self, workers: Executor) -> None:
        super().__init__()
        self._workers, self._loop = workers, asyncio.get_running_loop()
        self._future: Future[Any] | None = None
        self._started_at = math.inf
        self._is_cut = False
        self._spare: Executor | None = None  # The spare executor that this call runs on.
        self._standby: Executor | None = None  # The spare that would stand in for this call's thread.
        # A process of the worker's own has its imports and caches ready, so a spare comes second.
        spares = _spares.get(workers)
        if spares and spares.idle and (isinstance(workers, ThreadPoolExecutor) or _is_full(workers)):
            self._spare = spares.idle.pop(0)
            spares.lent += 1

    @property
    def has_started(self) -> bool:
        return self._future is not None and self._future.running()

    @property
    def ran_for(self) -> float:
        """The seconds for which the call is known to have run, and not waited its turn."""
        return max(0, time.monotonic() - self._started_at)

    async def wait_for_spare(self, patience: float) -> None:
        """Starting a process and importing the activity must not come out of a model's time."""
        if isinstance(self._spare, ProcessPoolExecutor):
            await asyncio.wait([asyncio.wrap_future(self._spare.submit(int))], timeout=patience)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._future = self._start(self._spare or self._workers, fn, *args, **kwargs)
        return self._future

    def prepare_spare(self, function: Callable[..., Any]) -> None:
        """Ahead of a cut, since a process takes seconds to start and to import the activity."""
        if self._standby is None and self.has_started:
            spares = _spares.get(self._workers)
            self._standby = _spare_for(self._workers, spares.needed if spares else 0)
            if isinstance(self._standby, ProcessPoolExecutor):
                self._standby.submit(callable, function)

    def cut(self, function: Callable[..., Any]) -> bool:
        """Gives the call up. False if its thread or process cannot be replaced, and the call must be waited for."""
        if self._future is None or self._future.cancel():
            return True
        self.prepare_spare(function)
        spares = _spares.get(self._workers) or _Spares()
        if self._standby is None or self._future.done():
            return False
        spare, self._standby = self._standby, None
        _spares[self._workers], self._is_cut = spares, True
        spares.needed += 1
        spares.idle.append(spare)
        cancel_thread()
        return True

    def close(self) -> None:
        def release_on_loop(_: object) -> None:
            with suppress(RuntimeError):  # The call has outlived the event loop.
                self._loop.call_soon_threadsafe(self._release)

        if self._standby:
            self._standby.shutdown(wait=False)
        if self._future is None or self._future.done():
            self._release()
        else:
            self._future.add_done_callback(release_on_loop)

    def _start(self, on: Executor, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # A process does not say when it starts, so only a call that found one free is known to have.
        if not _is_full(on):
            self._started_at = time.monotonic()
        return on.submit(fn, *args, **kwargs)

    def _release(self) -> None:
        if not (self._spare or self._is_cut):
            return
        spares = _spares[self._workers]
        spares.needed -= self._is_cut
        if self._spare:
            spares.lent -= 1
            spares.idle.append(self._spare)
        while spares.idle and spares.lent + len(spares.idle) > spares.needed:
            spares.idle.pop().shutdown(wait=False)
        if not (spares.needed or spares.lent):
            del _spares[self._workers]


class _ThreadSeat(Seat, ThreadPoolExecutor):
    """Temporal's SDK tells threads from processes by this base class."""

    def _start(self, on: Executor, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def run() -> Any:
            self._started_at = time.monotonic()
            return fn(*args, **kwargs)

        return on.submit(run)


# The standard library has no public way to read how an executor was set up, or how busy it is.
def _size(workers: Executor) -> int:
    return getattr(workers, "_max_workers", 1)


def _is_full(workers: Executor) -> bool:
    return len(getattr(workers, "_pending_work_items", ())) >= _size(workers)


def _spare_for(workers: Executor, in_use: int) -> Executor | None:
    setup = getattr(workers, "_initializer", None), getattr(workers, "_initargs", ())
    if isinstance(workers, ThreadPoolExecutor) and in_use < max(_MOST_THREADS, 2 * _size(workers)):
        if context := getattr(workers, "_create_worker_context", None):  # Where Python 3.14 keeps them.
            setup = getattr(context(), "initializer", None), getattr(context(), "initargs", ())
        return ThreadPoolExecutor(1, "tripgate-spare", *setup)
    if isinstance(workers, ProcessPoolExecutor) and in_use < max(_MOST_PROCESSES, 2 * _size(workers)):
        return ProcessPoolExecutor(1, getattr(workers, "_mp_context", None), *setup)
    return None
