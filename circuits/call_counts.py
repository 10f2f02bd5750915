"""Counts of whole calls, each counted once however many attempts it made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

WORKER_FAILS_ALONE = "worker_fails_alone"
OTHER_REASONS = "(other)"

_MOST_REASONS = 20  # A user's own signatures have no bound.


class Tally(NamedTuple):
    """What one attempt adds to its circuit's counts of calls. No two attempts of a call add the same."""

    is_first: bool = False
    degraded: str = ""  # The reason for the fallback.
    would_degrade: str = ""  # In shadow mode, the reason that the fallback would have had.
    rejected: bool = False
    throttled: bool = False
    trouble: str = ""  # The cause to name in an alert, if this counts towards one.


FIRST_ANSWER = Tally(is_first=True)


@dataclass(frozen=True, slots=True)
class RecentCalls:
    total: int = 0
    degraded: int = 0
    would_degrade: int = 0


def share(part: float, total: float) -> float:
    """A call's first attempt and its last may be reported apart, so for a moment the part can be the larger."""
    return min(1.0, part / total) if total else float(bool(part))


def add_counts(counts: dict[str, int], more: dict[str, int]) -> None:
    for name, count in more.items():
        kept = name if name in counts or len(counts) < _MOST_REASONS else OTHER_REASONS
        counts[kept] = counts.get(kept, 0) + count
