"""Trip rules: each keeps its evidence, and says at a failure whether that is enough to open.

Outcomes from a fleet can arrive late, so no rule may assume that times only grow.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Literal

from tripgate.circuits.adaptive import Adaptive
from tripgate.circuits.policy import MAX_COUNT, Policy
from tripgate.circuits.streaks import SPARE_STARTS, FailedCall

RATE_BUCKETS = 32
_START = itemgetter(0)


@dataclass(slots=True)
class Failures:
    """Failures inside the window: in a row, or whatever lies between them."""

    rule: Literal["consecutive", "count"]
    times: list[float] = field(default_factory=list)  # For a streak, when each call began.
    last_good: float | None = None  # The latest start of a good call.
    untimed: int = 0  # The oldest failures of a very long streak, kept as a number.

    def good(self, policy: Policy, at: float, count: int, took: float = 0) -> None:
        began = at - took
        if self.rule == "consecutive" and (self.last_good is None or began >= self.last_good):
            self.last_good = began
            if self.times:
                del self.times[: bisect.bisect_right(self.times, began)]
                self.untimed = 0

    def failed(self, policy: Policy, at: float, call: FailedCall | None = None) -> str | None:
        call = call if call and self.rule == "consecutive" else FailedCall(at)
        if self.last_good is not None and call.began < self.last_good:
            return None
        bisect.insort(self.times, call.began)
        if expired := bisect.bisect_left(self.times, self.times[-1] - policy.window):
            del self.times[:expired]
            self.untimed = 0
        del self.times[: -policy.threshold - SPARE_STARTS * bool(call.in_flight)]
        if len(self.times) > MAX_COUNT:
            del self.times[1]
            self.untimed += 1
        streak = call.streak_in(self.times)
        count = len(streak) + (0 if streak.start else self.untimed)
        if count < policy.threshold:
            return None
        failures = "1 failure" if count == 1 else f"{count} failures"
        return f"{failures} in a row" if self.rule == "consecutive" else f"{failures} in {policy.window:g} s"

    def cleared(self) -> Failures:
        return Failures(self.rule)

    def copy(self) -> Failures:
        return Failures(self.rule, self.times.copy(), self.last_good, self.untimed)


@dataclass(slots=True)
class Rate:
    """The share of failures inside the window, which slides in steps of a thirty-second.

    Under `max_samples` the order of calls matters, so each failure or run of good calls has its own bucket.
    """

    rule: Literal["rate"] = "rate"
    buckets: list[list[float]] = field(default_factory=list)  # [start, calls, failures], oldest first

    def good(self, policy: Policy, at: float, count: int, took: float = 0) -> None:
        self._bucket(policy, at)[1] += count

    def failed(self, policy: Policy, at: float, call: FailedCall | None = None) -> str | None:
        bucket = self._bucket(policy, at)
        bucket[1] += 1
        bucket[2] += 1
        calls, failures = self._latest(policy.max_samples or math.inf)
        overtaken = call.in_flight_since(at - policy.window) if call else 0
        if calls < policy.min_samples or failures / (calls + overtaken) <= (policy.rate or 0):
            return None
        if policy.max_samples:
            return f"{failures:.0f} of the last {calls:.0f} calls failed"
        return f"{failures:.0f} of {calls:.0f} calls failed in {policy.window:g} s"

    def _latest(self, most: float) -> tuple[float, float]:
        """The calls and the failures among the latest `most` calls."""
        calls = failures = 0.0
        for _, bucket_calls, bucket_failures in reversed(self.buckets):
            too_old = max(0, calls + bucket_calls - most)
            calls += bucket_calls - too_old
            failures += max(0, bucket_failures - too_old)
        return calls, failures

    def _bucket(self, policy: Policy, at: float) -> list[float]:
        if policy.max_samples:
            bucket = [at, 0, 0]
            bisect.insort(self.buckets, bucket, key=_START)
            del self.buckets[: -policy.max_samples]
            self._expire(policy)
            return bucket
        start = at - at % (policy.window / RATE_BUCKETS)
        if self.buckets and self.buckets[-1][0] == start:
            return self.buckets[-1]
        index = bisect.bisect_left(self.buckets, [start])
        if index == len(self.buckets) or self.buckets[index][0] != start:
            self.buckets.insert(index, [start, 0, 0])
        bucket = self.buckets[index]
        self._expire(policy)
        return bucket

    def _expire(self, policy: Policy) -> None:
        horizon = self.buckets[-1][0] - policy.window
        if self.buckets[0][0] < horizon:
            del self.buckets[: bisect.bisect_left(self.buckets, horizon, key=_START)]

    def cleared(self) -> Rate:
        return Rate()

    def copy(self) -> Rate:
        return Rate(buckets=[bucket.copy() for bucket in self.buckets])


Evidence = Failures | Rate | Adaptive


def evidence_for(policy: Policy) -> Evidence:
    if policy.rule == "adaptive":
        return Adaptive()
    return Rate() if policy.rule == "rate" else Failures(policy.rule)
