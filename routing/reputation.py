"""The one measure of an executor that routing uses."""

# Annotations here are not postponed: Temporal would evaluate them again for each member of a pool it loads.
from dataclasses import dataclass

FLOOR = 0.01
_MEMORY_CALLS = 50
_HALF_LIFE_SECONDS = 3600


def weight(stake: float, reputation: float) -> float:
    """The floor leaves every executor enough traffic to earn its reputation back."""
    return stake * max(FLOOR, reputation / 100)


def blended(average: float, good: int, missed: int, memory: int) -> float:
    """A moving average of the miss rate, after a batch of calls."""
    calls = good + missed
    kept = (1 - 1 / memory) ** calls
    return average * kept + (1 - kept) * missed / calls if calls else average


@dataclass(slots=True)
class Reputation:
    """Trust, which operators and verification rounds set, times the share of recent calls that were good.

    They are kept apart so that well-formed wrong answers cannot earn back what a verdict took away.
    """

    trust: float = 1
    miss_rate: float = 0
    as_of: float = 0

    def value(self, now: float) -> float:
        """From 0 to 100."""
        return 100 * self.trust * (1 - self._faded(now))

    def observe(self, now: float, good: int, missed: int) -> None:
        self.miss_rate, self.as_of = blended(self._faded(now), good, missed, _MEMORY_CALLS), now

    def _faded(self, now: float) -> float:
        return float(self.miss_rate * 0.5 ** (max(0, now - self.as_of) / _HALF_LIFE_SECONDS))
