"""Heartbeats for an activity that waits on a model."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from temporalio import activity


@contextmanager
def heartbeats(every: float) -> Iterator[None]:
    """They tell a slow answer from a lost worker, and are how a cancellation reaches the activity."""

    async def beat() -> None:
        while True:
            await asyncio.sleep(every)
            activity.heartbeat()

    beating = asyncio.create_task(beat())
    try:
        yield
    finally:
        beating.cancel()
