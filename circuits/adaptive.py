"""The adaptive rule: a sequential test for a rise above the miss rate that an action normally has."""

from __future__ import annotations

import bisect
import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Literal

from tripgate.circuits.policy import Policy
from tripgate.circuits.streaks import SPARE_STARTS, FailedCall

# Limits on the log of the odds that something changed. They trade false alarms against delay.
EXCESS_LIMIT = 10.7
STREAK_LIMIT = 12.4

DEGRADED_RATE = 0.28  # The rise that is noticed soonest.
LOWEST_NORMAL = 0.015  # So that fewer than three failures never open a circuit.
HIGHEST_NORMAL = 0.125  # Also what is assumed without history, so that a cold start is patient.

_DEGRADED_ODDS = 3.0  # For a given normal rate that is near or above DEGRADED_RATE.
LESSON_CALLS = 100  # A degraded model rarely gets this far without an alarm.
_REMEMBERED_CALLS = 20_000
_ALLOWED_DRIFT = 1.5
_LOWEST_CEILING = 0.05
_BURST_CALLS = 4  # A failure within so many calls of another is part of a burst.
# Calls just after a failure, and failures among them, added to those seen: bursts are assumed until disproved.
_ASSUMED_BURSTS = (24, 6)
_DOUBTING_CALLS = (
    3000  # After so many calls that assumption fades, since a sound model has few failures to show.
)
_CONFIRMING_FAILURES = 2  # Of a streak, from others than the caller that has the most.
_SUSPECTS = 8


def degraded_rate(normal: float) -> float:
    odds = _DEGRADED_ODDS * normal / (1 - normal)
    return max(DEGRADED_RATE, odds / (1 + odds))


@dataclass(slots=True)
class Adaptive:
    """Two CUSUM tests against a learned rate: `excess` for a degraded model, `streak` for a dead one.

    Calls are learned from only once both tests are back at zero, so what led to an alarm is never
    learned. A decay too slow for that meets `ceiling`, which follows the best rate seen and never rises.

    Where failures come in bursts, `normal` is their rate just after a failure. Where calls name their callers,
    each test must also hold without the caller that adds most to it.
    """

    rule: Literal["adaptive"] = "adaptive"
    normal: float = HIGHEST_NORMAL
    ceiling: float = HIGHEST_NORMAL
    learned_calls: float = 0.0
    learned_failures: float = 0.0
    held_calls: int = 0
    held_failures: int = 0
    excess: float = 0.0
    excess_calls: int = 0  # Since `excess` was last zero.
    excess_failures: int = 0
    streak: int = 0
    last_failure: float | None = None
    excess_began: float = 0.0
    # For each caller, what `excess` would be without that caller's failures.
    excess_without: dict[str, float] = field(default_factory=dict)
    last_good: float | None = None  # The latest start of a good call.
    # When each failure since the last good call began, in order.
    starts: list[float] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)  # The caller of each failure in `starts`.
    burst_left: int = 0  # The calls to come that are still just after a failure.
    # Calls just after a failure, and the failures among them, not yet learned.
    held_burst: tuple[int, int] = (0, 0)
    learned_burst: tuple[float, float] = (0.0, 0.0)

    def good(self, policy: Policy, at: float, count: int, took: float = 0) -> None:
        self.held_calls += count
        if self.last_good is None or at - took >= self.last_good:
            self.last_good = at - took
            if self.starts:
                broken = bisect.bisect_right(self.starts, self.last_good)
                del self.starts[:broken], self.sources[:broken]
        if self.burst_left:
            self._count_in_burst(count, 0)
        if self.excess:
            weight = count * self._good_weight(policy)
            self.excess -= weight
            self.excess_without = {name: max(0.0, it - weight) for name, it in self.excess_without.items()}
            self.excess_calls += count
            if self.excess > 0:
                return
            self._restart_tests()
        if self.held_calls >= LESSON_CALLS:
            self._learn()

    def failed(self, policy: Policy, at: float, call: FailedCall | None = None) -> str | None:
        call = call or FailedCall(at)
        if self.last_failure is None or at > self.last_failure:
            if self.last_failure is not None and at - self.last_failure > policy.window:
                self._restart_tests()
                self.starts, self.sources = [], []
            self.last_failure = at
        self.held_calls += 1
        self.held_failures += 1
        if self.burst_left:
            self._count_in_burst(1, 1)
        self.burst_left = _BURST_CALLS
        normal = self._rates(policy)[0]
        streak, limit = self._add_to_streak(call), self._add_to_excess(policy, call)
        is_dead = len(streak) * -math.log(normal) >= STREAK_LIMIT
        if not is_dead and self.excess < limit:
            return None
        self.held_calls, self.held_failures, self.held_burst = 0, 0, (0, 0)
        most_of_one = max(Counter(filter(None, streak)).values(), default=0)
        if is_dead and len(streak) - most_of_one >= _CONFIRMING_FAILURES:
            seen = f"{len(streak)} failures in a row"
        elif min([self.excess, *self.excess_without.values()]) >= limit:
            seen = f"{self.excess_failures} of {self.excess_calls} calls failed"
        else:
            return None
        return f"{seen}, where up to {normal:.1%} is normal"

    def cleared(self) -> Adaptive:
        learned = self.normal, self.ceiling, self.learned_calls, self.learned_failures
        return type(self)(self.rule, *learned, learned_burst=self.learned_burst)

    def copy(self) -> Adaptive:
        return replace(
            self,
            excess_without=dict(self.excess_without),
            starts=self.starts.copy(),
            sources=self.sources.copy(),
        )

    def _add_to_streak(self, call: FailedCall) -> list[str]:
        """Returns the callers of the failures that are in a row with this one."""
        if self.last_good is not None and call.began < self.last_good:
            return []
        index = bisect.bisect_right(self.starts, call.began)
        self.starts.insert(index, call.began)
        self.sources.insert(index, call.source)
        del self.starts[:-SPARE_STARTS], self.sources[:-SPARE_STARTS]
        streak = call.streak_in(self.starts)
        return self.sources[streak.start : streak.stop]

    def _add_to_excess(self, policy: Policy, call: FailedCall) -> float:
        """Returns the limit, which is higher by what the calls that this failure overtook may yet take off."""
        normal, degraded = self._rates(policy)
        self.excess_began = min(self.excess_began, call.began) if self.excess else call.began
        limit = EXCESS_LIMIT + call.in_flight_since(self.excess_began) * self._good_weight(policy)
        weight, without = math.log(degraded / normal), self.excess_without

        # Capped, so that an alarm that was overruled soon fades. Those without a caller do not all peak at once.
        without.update(
            {name: min(2 * limit, it + weight) for name, it in without.items() if name != call.source}
        )
        if call.source:
            without.setdefault(call.source, self.excess)
        if len(without) > _SUSPECTS:
            del without[max(without, key=without.__getitem__)]
        self.excess = min(max(limit, self.excess), self.excess + weight)
        self.excess_calls += 1
        self.excess_failures += 1
        return limit

    def _count_in_burst(self, calls: int, failures: int) -> None:
        calls = min(calls, self.burst_left)
        self.burst_left -= calls
        self.held_burst = self.held_burst[0] + calls, self.held_burst[1] + failures

    def _good_weight(self, policy: Policy) -> float:
        normal, degraded = self._rates(policy)
        return math.log((1 - normal) / (1 - degraded))

    def _rates(self, policy: Policy) -> tuple[float, float]:
        """The two miss rates that `excess` decides between."""
        if policy.normal_rate is None:
            return self.normal, DEGRADED_RATE
        normal = max(LOWEST_NORMAL, policy.normal_rate)
        return normal, degraded_rate(normal)

    def _restart_tests(self) -> None:
        self.excess, self.excess_without = 0.0, {}
        self.excess_calls = self.excess_failures = self.streak = 0

    def _learn(self) -> None:
        kept = self._learn_rate()
        calls = (self.learned_burst[0] + self.held_burst[0]) * kept
        failures = (self.learned_burst[1] + self.held_burst[1]) * kept
        self.learned_burst, self.held_burst = (calls, failures), (0, 0)
        doubt = min(1.0, _DOUBTING_CALLS / self.learned_calls)
        calls, failures = calls + doubt * _ASSUMED_BURSTS[0], failures + doubt * _ASSUMED_BURSTS[1]
        # It leans low, so that chance alone does not pass for bursts.
        in_bursts = (failures - math.sqrt(failures)) / calls
        beyond_chance = in_bursts - max(LOWEST_NORMAL, self._upper_rate(deviations=1))
        self.normal = min(HIGHEST_NORMAL, self.normal + max(0, beyond_chance))

    def _learn_rate(self) -> float:
        """Returns the share of its memory that is kept."""
        calls, failures = self.learned_calls + self.held_calls, self.learned_failures + self.held_failures
        kept = min(1.0, _REMEMBERED_CALLS / calls)
        self.learned_calls, self.learned_failures = calls * kept, failures * kept
        self.held_calls = self.held_failures = 0
        # Both lean high while the history is short: a lucky start must not make the usual rate an alarm.
        best = max(_LOWEST_CEILING, _ALLOWED_DRIFT * self._upper_rate(deviations=3))
        self.ceiling = min(self.ceiling, best)
        self.normal = min(self.ceiling, max(LOWEST_NORMAL, self._upper_rate(deviations=1)))
        return kept

    def _upper_rate(self, deviations: float) -> float:
        failures = self.learned_failures + 2
        return (failures + deviations * math.sqrt(failures)) / self.learned_calls
