"""What all the replicas in one process share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from tripgate.circuits.sync.request_budget import RequestBudget

NEVER = math.inf


@dataclass(slots=True)
class Process:
    reporter: str  # Its name in reports.
    task_queue: str
    started_at: float
    chance: Callable[[], float]  # From 0 to 1.
    budget: RequestBudget = field(default_factory=RequestBudget)
    reachable: bool = True  # False while Temporal is known to be down.
    on_redis: bool = False
    server_ahead: float = 0  # How far the Temporal server's clock is known to be ahead of this one.
    # The share of degraded calls that raises an alert. 0 turns it off, and None leaves it as it is.
    alert_share: float | None = None
    _sequence: int = 0

    def next_sequence(self) -> int:
        self._sequence += 1
        return self._sequence

    def next_probe_id(self) -> str:
        return f"{self.reporter}.{self.next_sequence()}"

    def server_time(self, now: float) -> float:
        return now + self.server_ahead

    def until(self, server_time: float, now: float) -> float:
        return server_time - self.server_ahead - now

    def server_passed(self, server_time: float, now: float) -> None:
        self.server_ahead = max(self.server_ahead, server_time - now)

    def server_is_at(self, server_time: float, now: float) -> None:
        self.server_ahead = server_time - now
