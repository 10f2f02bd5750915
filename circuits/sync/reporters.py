"""Turns workers' deliveries into reports that count once and share one clock."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

_REMEMBERED = 1000
_ACKNOWLEDGED = 64
_ACTIVE_SECONDS = 150
_TRUSTED_SKEW = 2.0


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
        if len(self.heard) > _REMEMBERED:
            del self.heard[self._oldest_first()[0]]
        return sequence > last

    def active(self, now: float) -> int:
        # A large fleet reports less often, so its members stay active for longer.
        horizon = now - max(_ACTIVE_SECONDS, len(self.heard))
        return sum(at >= horizon for _, at in self.heard.values())

    def acknowledged(self) -> dict[str, int]:
        return {reporter: self.heard[reporter][0] for reporter in self._oldest_first()[-_ACKNOWLEDGED:]}

    def _oldest_first(self) -> list[str]:
        return sorted(self.heard, key=lambda reporter: (self.heard[reporter][1], reporter))


def clock_corrections(now: float, deliveries: Iterable[_Sent]) -> dict[str, float]:
    """What to add to each reporter's times.

    Clocks that look right are left alone, as they order a fleet's calls better than arrival times do.
    Deliveries that queued up share one correction, which keeps their spacing.
    """
    latest: dict[str, float] = {}
    for delivery in deliveries:
        latest[delivery.reporter] = max(delivery.sent_at, latest.get(delivery.reporter, delivery.sent_at))
    return {reporter: now - at if abs(now - at) > _TRUSTED_SKEW else 0 for reporter, at in latest.items()}
