"""Questions for Temporal that a thousand circuits may ask at once."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from tripgate.activities.fleet.connection import FleetConnection

_SECONDS = 5


class Remembered:
    """A question whose answer holds for a while."""

    def __init__(self, fleet: FleetConnection, ask: Callable[[], Coroutine[Any, Any, bool]]) -> None:
        self._fleet, self._ask = fleet, ask
        self._answer: asyncio.Task[bool] | None = None
        self._asked_at = 0.0

    def __call__(self) -> Awaitable[bool]:
        now = self._fleet.clock.now()
        if self._answer is None or now - self._asked_at > _SECONDS:
            self._fleet.spend()
            self._answer, self._asked_at = self._fleet.tasks.spawn(self._ask()), now
        return asyncio.shield(self._answer)
