"""Failures are in a row by when their calls began, since quick errors overtake slow answers."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

SPARE_STARTS = 1000  # Kept beyond a streak's length, since calls in flight may yet join them into one.


@dataclass(frozen=True, slots=True)
class FailedCall:
    """What a rule may know of a failure, besides when it ended."""

    began: float
    source: str = ""  # Its caller, if the circuit has others too.
    in_flight: Sequence[float] = ()  # When the calls began that had not ended by then, in order.

    def in_flight_since(self, since: float) -> int:
        """The unfinished calls that began after `since` and before this one. They may yet succeed."""
        return max(
            0, bisect.bisect_left(self.in_flight, self.began) - bisect.bisect_right(self.in_flight, since)
        )

    def streak_in(self, starts: Sequence[float]) -> range:
        """Which of these failures have no unfinished call between them and this one."""
        before, after = (
            bisect.bisect_left(self.in_flight, self.began),
            bisect.bisect_right(self.in_flight, self.began),
        )
        since = self.in_flight[before - 1] if before else -math.inf
        until = self.in_flight[after] if after < len(self.in_flight) else math.inf
        return range(bisect.bisect_right(starts, since), bisect.bisect_left(starts, until))
