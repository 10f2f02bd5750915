"""The one budget for all that a process asks of Temporal. The emptier it is, the less is worth a request.

    Over two thirds full    Routine reports and reads
    Over a third            Calls wait for their circuit's workflow to decide
    Anything left           Alarms, probes, and the one read that a call needs

A message also costs the requests with which its workflow will be run, wherever that is. The queue of chores and the
bulletin each have a small share that nothing can take from them, and together those are less than the whole.
"""

from __future__ import annotations

from enum import IntEnum

from tripgate.circuits.sync.token_bucket import TokenBucket

DEFAULT_PER_SECOND = 20
LEAST_PER_SECOND, MOST_PER_SECOND = 10, 100_000

READ = 1
MESSAGE = 3  # A signal or an update, and the poll and the answer of the workflow task that takes it.
ANNOUNCEMENT = 3  # An activity's answer, and the workflow task that takes it.
COLLECT = ANNOUNCEMENT  # A collect through Temporal costs one announcement.
TRANSITION = 2 * ANNOUNCEMENT  # Its announcement, and an alert.

_BURST_SECONDS = 13  # With what is taken on credit, a process stays within the 15 that the manual gives.
_QUEUE_SHARE = 0.25
_GIVING_WAY_SECONDS = 2


class Rank(IntEnum):
    """The order in which chores get their turns."""

    FIRST = 0  # A read that a hint asks for, and what is urgent for a circuit with fixed names.
    URGENT = 1
    TROUBLE = 2
    ROUTINE = 3


class RequestBudget:
    __slots__ = ("_all", "_queue", "is_lifted", "per_second")

    def __init__(self, per_second: float = DEFAULT_PER_SECOND) -> None:
        self.per_second = per_second
        self.is_lifted = False  # For the last reports of a process that is stopping.
        self._all = TokenBucket(_BURST_SECONDS * per_second, per_second)
        self._queue = TokenBucket(0, _QUEUE_SHARE * per_second)

    def is_short(self, now: float) -> bool:
        return not self.allows(now, self._all.burst / 3)

    def allows(self, now: float, cost: float) -> bool:
        return self.is_lifted or self._all.allows(now, cost)

    def take(self, now: float, cost: float) -> bool:
        """For a request that goes at once or not at all."""
        return self.is_lifted or self._all.take(now, cost)

    def spend(self, now: float, cost: float) -> None:
        """For a request that is paced in some other way."""
        self._all.reserve(now, cost)

    def wait_for_turn(self, now: float, rank: Rank) -> float:
        """The seconds until a chore may run. It then pays with `spend_turn`."""
        needed = 0 if rank <= Rank.URGENT else 2 * self._all.burst / 3
        return min(self._all.wait_for(now, needed), self._queue.wait_for(now, 0))

    def spend_turn(self, now: float, cost: float) -> None:
        self.spend(now, cost)
        # What chores took while the budget had plenty is not held against their share.
        self._queue.reserve(now, max(0, cost + self._queue.left(now)))

    def give_way(self, now: float) -> None:
        """Temporal is turning requests away, so what it still takes should be the application's."""
        for each in (self._all, self._queue):
            each.reserve(now, max(0, each.left(now) + _GIVING_WAY_SECONDS * each.per_second))


class Share:
    """Paces one kind of request to a part of the budget, and to a smaller part while that is short."""

    __slots__ = ("_bucket", "_budget", "_cost", "_usual", "_when_short")

    def __init__(
        self, budget: RequestBudget, cost: int, *, burst: int, usual: float, when_short: float
    ) -> None:
        self._budget, self._cost, self._usual, self._when_short = budget, cost, usual, when_short
        self._bucket = TokenBucket(burst * cost, usual * budget.per_second)

    def reserve(self, now: float) -> float:
        """Pays for one request, and returns the seconds to wait before making it."""
        part = self._when_short if self._budget.is_short(now) else self._usual
        self._bucket.per_second = part * self._budget.per_second
        self._budget.spend(now, self._cost)
        return self._bucket.reserve(now, self._cost)
