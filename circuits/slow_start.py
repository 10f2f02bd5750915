"""The pace at which one worker lets waiting workflows back to a model that has recovered."""

from __future__ import annotations

import heapq
import math

from tripgate.circuits.sync.budget import Budget

_AT_ONCE = 8  # These two are for the whole fleet.
_FIRST_RATE = 4.0
_SLOWEST = 0.1
_GAIN = 0.5  # Calls a second, for each answer until the first rate limit.
_HOPED_GROWTH_SECONDS = 3.0
_HOPEFUL_TRIES = 3
_LONGEST_PAUSE = 60.0
_RECENT = 2.0


class SlowStart:
    """The rate grows with each answer, and halves on a rate limit. After the first it grows slowly."""

    def __init__(self, workers: int) -> None:
        self._workers = max(1, workers)
        self._at_once = max(2, _AT_ONCE / self._workers)
        self._budget = Budget(self._at_once, _FIRST_RATE / self._workers)
        self._due: list[float] = []  # When those that were turned away come back.
        self._slowed_at = self._let_in_at = self._paused_until = -math.inf

    @property
    def rate(self) -> float:
        return self._budget.per_second

    def wait_of(self, now: float, turned_away: int) -> float:
        """0 lets a waiter in. Otherwise it is the seconds until those ahead of it should have gone."""
        if now >= self._paused_until and self._budget.take(now):
            self._let_in_at = now
            return 0
        while self._due and self._due[0] <= now:
            heapq.heappop(self._due)
        wait = self._time_for(len(self._due) + 1, hopeful=turned_away < _HOPEFUL_TRIES)
        wait += max(0, self._paused_until - now)
        heapq.heappush(self._due, now + wait)
        return wait

    def answered(self, now: float) -> None:
        is_starting = self._slowed_at == -math.inf
        self._set(now, self.rate + (_GAIN if is_starting else min(_GAIN, 1 / (self.rate * self._workers))))

    def limited(self, now: float, began: float, retry_after: float | None) -> None:
        self._paused_until = max(self._paused_until, now + min(retry_after or 0, _LONGEST_PAUSE))
        if began > self._slowed_at + 1:  # The calls of one burst halve it once.
            self._slowed_at = now
            self._set(now, max(_SLOWEST, self.rate / 2))

    def is_crowding(self, now: float) -> bool:
        """Whether waiters may be the cause of another call's rate limit."""
        return bool(self._due) and now - self._let_in_at < _RECENT

    def _time_for(self, calls: int, *, hopeful: bool) -> float:
        """A hopeful estimate counts on the rate's growth, which slow answers delay."""
        rate, workers = self.rate, self._workers
        if not hopeful:
            return calls / rate
        if self._slowed_at == -math.inf:
            return _HOPED_GROWTH_SECONDS * math.log1p(calls / rate / _HOPED_GROWTH_SECONDS)
        return workers * (math.sqrt(rate**2 + 2 * calls / workers) - rate)

    def _set(self, now: float, rate: float) -> None:
        self._budget.allows(now)  # Settles the time so far at the old rate.
        self._budget.per_second, self._budget.burst = rate, max(self._at_once, rate / 2)
