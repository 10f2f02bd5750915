"""Notices that much of a closed circuit's traffic is degraded, throttled or rejected, and that this has ended.

It is looked at when a report comes, and so needs no timer. With no calls, nothing is known to have changed.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from tripgate.circuits.call_counts import add_counts, share

DEFAULT_SHARE = 0.2

_LASTS = 60.0
_FEWEST_TROUBLED = 10
_FORGOTTEN_AFTER = 900.0
_SHORTEST_STRETCH = 30.0  # A shorter one may lack the reports of the workers that are well.
_STAYS_OVER = 120.0
_FEWEST_TO_END = 5
_REPORT_DELAY = 5.0


@dataclass(slots=True)
class Stretch:
    """The calls since some time."""

    since: float
    troubled_at: float
    calls: float = 0
    causes: dict[str, int] = field(default_factory=dict)

    @property
    def troubled(self) -> int:
        return sum(self.causes.values())

    @property
    def share(self) -> float:
        return share(self.troubled, self.calls)

    def add(self, began: float, now: float, calls: int, causes: dict[str, int]) -> None:
        """A healthy worker's report may cover an hour, of which only the end belongs here."""
        inside = min(1, (now - self.since + _REPORT_DELAY) / max(now - began, _REPORT_DELAY))
        self.calls += max(calls * inside, min(calls, sum(causes.values())))
        add_counts(self.causes, causes)
        if causes:
            self.troubled_at = now


@dataclass(slots=True)
class Degradation:
    stretch: Stretch | None = None
    alert: str = ""  # The reason in the alert that stands, if one does.

    def take(
        self, began: float, now: float, calls: int, causes: dict[str, int], threshold: float
    ) -> tuple[Literal["began", "ended"], Stretch] | None:
        """Takes one report's calls. Whoever is told that it began sets `alert`."""
        stretch = self.stretch
        if stretch is None or (not self.alert and now - stretch.troubled_at > _FORGOTTEN_AFTER):
            stretch = self.stretch = Stretch(now, now) if causes or self.alert else None
        if stretch is None:
            return None
        stretch.add(began, now, calls, causes)
        age = now - stretch.since
        if self.alert:
            is_over = not threshold or stretch.share < threshold / 2
            if is_over and age >= _STAYS_OVER and stretch.calls >= _FEWEST_TO_END:
                self.stretch, self.alert = None, ""
                return "ended", stretch
            if not is_over and age >= _SHORTEST_STRETCH:
                self.stretch = Stretch(now, now)
        elif not threshold or stretch.share < threshold:
            self.stretch = stretch if age < _SHORTEST_STRETCH else None
        elif causes and age >= _LASTS and stretch.troubled >= _FEWEST_TROUBLED:
            self.stretch = Stretch(now, now)
            return "began", stretch
        return None

    def pause(self) -> None:
        """An outage has alerts of its own."""
        self.stretch = None
