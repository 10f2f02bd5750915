"""Turning a signal into an orderly way out of a command."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stopped(Exception):
    """A signal ended the block, and everything in it has been shut down."""


@contextmanager
def stopped_by_signals() -> Iterator[None]:
    """The first signal cancels the block, which then raises `Stopped`. A second one ends the process."""
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task
    stopping = False

    def stop(*_: object) -> None:
        nonlocal stopping
        stopping = True
        for number in before:
            # Closing a terminal sends SIGHUP twice.
            signal.signal(number, signal.SIG_IGN if number.name == "SIGHUP" else signal.SIG_DFL)
        loop.call_soon_threadsafe(task.cancel)

    under_nohup = [n for n in _STOPPING if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
    before = {number: signal.getsignal(number) for number in _STOPPING if number not in under_nohup}
    for number in before:
        signal.signal(number, stop)
    # A signal that lands on one of Temporal's threads would not wake the loop by itself.
    ticking = loop.create_task(_tick())
    try:
        yield
    except asyncio.CancelledError:
        if not stopping:
            raise
        task.uncancel()
        raise Stopped from None
    finally:
        ticking.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)


async def _tick() -> None:
    while True:
        await asyncio.sleep(0.5)
