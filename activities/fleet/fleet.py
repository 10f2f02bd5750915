"""What a driver may use of its process's connection to the fleet."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Protocol

from tripgate.activities.background import Clock, Tasks
from tripgate.activities.fleet.chores import Chores
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync.process import Process

if TYPE_CHECKING:
    from tripgate.activities.fleet.redis_channel import RedisChannel


class Fleet(Protocol):
    """`FleetConnection` provides it. A driver knows nothing of the other drivers, or of how news reaches it."""

    gateway: TemporalGateway
    clock: Clock
    tasks: Tasks
    process: Process
    chores: Chores
    rpc_slots: asyncio.Semaphore
    redis: RedisChannel | None

    def spend(self, cost: int = ...) -> None: ...
    def warn_of_budget(self) -> None: ...
    def request_failed(self, error: Exception) -> None: ...
