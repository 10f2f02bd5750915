"""Where a sync try runs: on the worker's threads or processes, or on a spare one while hung tries hold those."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

_SPARE_THREADS = 256
_SPARE_PROCESSES = 8


@dataclass
class _Use:
    held: set[Future[Any]] = field(default_factory=set)  # Tries that are overdue, and still running.
    spares: set[Lane] = field(default_factory=set)


_uses: WeakKeyDictionary[Executor, _Use] = WeakKeyDictionary()


class Lane(Executor):
    """Runs one try, and knows how long it waited for its turn."""

    def __init__(self, workers: Executor, use: _Use, spare: Executor | None) -> None:
        super().__init__()
        self._workers, self._use, self._spare = workers, use, spare
        self._future: Future[Any] | None = None
        self._waited = math.inf
        if spare:
            use.spares.add(self)

    def waited(self) -> float:
        """Infinite unless the try is known to have started."""
        return self._waited

    @property
    def never_ran(self) -> bool:
        return self._future is not None and self._future.cancelled()

    @property
    def is_stuck(self) -> bool:
        return self._future is not None and (self.never_ran or not self._future.done())

    async def warm_up(self, function: Callable[..., Any], patience: float) -> None:
        """Starting a process and importing the activity must not come out of an executor's time."""
        if isinstance(self._spare, ProcessPoolExecutor):
            started = asyncio.wrap_future(self._spare.submit(callable, function))
            started.add_done_callback(lambda _: started.cancelled() or started.exception())
            await asyncio.wait([started], timeout=patience)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._future = self._start(self._spare or self._workers, fn, *args, **kwargs)
        self._future.add_done_callback(lambda _: self._use.spares.discard(self))
        return self._future

    def _start(self, on: Executor, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # A process does not say when it starts, so only a try that found one free is known to have.
        if self._spare or not _is_full(on):
            self._waited = 0
        return on.submit(fn, *args, **kwargs)

    def overdue(self) -> None:
        if (future := self._future) and future.running() and not self._spare:
            self._use.held.add(future)
            future.add_done_callback(self._use.held.discard)

    def close(self) -> None:
        self.overdue()
        if self._spare:
            self._spare.shutdown(wait=False)
        if self._future is None:
            self._use.spares.discard(self)


class _ThreadLane(Lane, ThreadPoolExecutor):
    """Temporal's SDK tells threads from processes by this base class."""

    def _start(self, on: Executor, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        queued_at = time.monotonic()

        def run() -> Any:
            self._waited = time.monotonic() - queued_at
            return fn(*args, **kwargs)

        return on.submit(run)


def lane_on(workers: Executor, *, after_stuck: bool = False, may_spare: bool = True) -> Lane:
    """`after_stuck` says that an earlier try of the same call hangs, or never got its turn."""
    use, threaded = _uses.setdefault(workers, _Use()), isinstance(workers, ThreadPoolExecutor)
    # A thread is cheap. A process is started only when the worker has none free.
    wanted = may_spare and (after_stuck or use.held) and (threaded or _is_full(workers))
    spare = _spare_for(workers, len(use.spares)) if wanted else None
    return (_ThreadLane if threaded else Lane)(workers, use, spare)


# The standard library has no public way to read how an executor was set up, or how busy it is.
def _size(workers: Executor) -> int:
    return getattr(workers, "_max_workers", 1)


def _is_full(workers: Executor) -> bool:
    return len(getattr(workers, "_pending_work_items", ())) >= _size(workers)


def _spare_for(workers: Executor, in_use: int) -> Executor | None:
    setup = getattr(workers, "_initializer", None), getattr(workers, "_initargs", ())
    if isinstance(workers, ThreadPoolExecutor) and in_use < max(_SPARE_THREADS, 2 * _size(workers)):
        if context := getattr(workers, "_create_worker_context", None):  # Where Python 3.14 keeps them.
            setup = getattr(context(), "initializer", None), getattr(context(), "initargs", ())
        return ThreadPoolExecutor(1, "tripgate-spare", *setup)
    if isinstance(workers, ProcessPoolExecutor) and in_use < max(_SPARE_PROCESSES, 2 * _size(workers)):
        return ProcessPoolExecutor(1, getattr(workers, "_mp_context", None), *setup)
    return None
