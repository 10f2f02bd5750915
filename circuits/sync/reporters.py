"""Turns workers' deliveries into reports that count once and share one clock."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

_REMEMBERED = 1000  # Past this, a reporter is forgotten once it cannot be repeating a report any more.
_REPEAT_SECONDS = 3600
_ACKNOWLEDGED = 64
_ACTIVE_SECONDS = 150
_TRUSTED_SKEW = 2.0
_LONGEST_STALL = 30.0  # A workflow task that is lost takes 10 s to time out.


class _Sent(Protocol):
    @property
    def reporter(self) -> str: ...
    @property
    def sent_at(self) -> float: ...


@dataclass(slots=True)
class Reporters:
    """The last sequence number and time of each worker heard from."""

    heard: dict[str, tuple[int, float]] = field(default_factory=dict)

    def is_new(self, now: float, reporter: str, sequence: int) -> bool:
        last, _ = self.heard.get(reporter, (0, 0))
        self.heard[reporter] = (max(last, sequence), now)
        if not last and len(self.heard) > _REMEMBERED:
            horizon = now - max(_REPEAT_SECONDS, 2 * len(self.heard))
            if self.heard[oldest := min(self.heard, key=self._recency)][1] < horizon:
                del self.heard[oldest]
        return sequence > last

    def active(self, now: float) -> int:
        return self.heard_since(now - active_seconds(len(self.heard)))

    def heard_since(self, since: float) -> int:
        return sum(at >= since for _, at in self.heard.values())

    def acknowledged(self) -> dict[str, int]:
        """A shortcut for the latest few. The others infer that they were heard."""
        return {
            name: self.heard[name][0] for name in heapq.nlargest(_ACKNOWLEDGED, self.heard, key=self._recency)
        }

    def _recency(self, reporter: str) -> tuple[float, str]:
        return self.heard[reporter][1], reporter


def active_seconds(reporters: int) -> float:
    """A large fleet reports less often, so its members stay active for longer."""
    return max(_ACTIVE_SECONDS, reporters)


def clock_corrections(now: float, deliveries: Iterable[_Sent], idle_for: float = 0) -> dict[str, float]:
    """What to add to each reporter's times.

    Clocks that look right are left alone, as they order a fleet's calls better than arrival times do.
    Deliveries that queued up share one correction, which keeps their spacing. They may have queued for as long
    as the workflow was `idle_for`, and that wait is not a slow clock.
    """
    latest: dict[str, float] = {}
    for delivery in deliveries:
        latest[delivery.reporter] = max(delivery.sent_at, latest.get(delivery.reporter, delivery.sent_at))
    slowest = _TRUSTED_SKEW + min(max(idle_for, 0), _LONGEST_STALL)
    return {name: 0 if -_TRUSTED_SKEW <= now - at <= slowest else now - at for name, at in latest.items()}
