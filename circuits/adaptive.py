"""The adaptive rule: a sequential test for a rise above the miss rate that an action normally has."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

from tripgate.circuits.policy import Policy

# Limits on the log of the odds that something changed. They trade false alarms against delay.
EXCESS_LIMIT = 10.7
STREAK_LIMIT = 12.4

DEGRADED_RATE = 0.28  # The rise that is noticed soonest.
LOWEST_NORMAL = 0.015  # So that fewer than three failures never open a circuit.
HIGHEST_NORMAL = 0.125  # Also what is assumed without history, so that a cold start is patient.

_DEGRADED_ODDS = 3.0  # For a given normal rate that is near or above DEGRADED_RATE.
_LESSON_CALLS = 100  # A degraded model rarely gets this far without an alarm.
_REMEMBERED_CALLS = 20_000
_ALLOWED_DRIFT = 1.5
_LOWEST_CEILING = 0.05


def degraded_rate(normal: float) -> float:
    odds = _DEGRADED_ODDS * normal / (1 - normal)
    return max(DEGRADED_RATE, odds / (1 + odds))


@dataclass(slots=True)
class Adaptive:
    """Two CUSUM tests against a learned rate: `excess` for a degraded model, `streak` for a dead one.

    Calls are learned from only once both tests are back at zero, so what led to an alarm is never
    learned. A decay too slow for that meets `ceiling`, which follows the best rate seen and never rises.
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

    def good(self, policy: Policy, at: float, count: int) -> None:
        self.held_calls += count
        if self.excess:
            normal, degraded = self._rates(policy)
            self.streak = 0
            self.excess += count * math.log((1 - degraded) / (1 - normal))
            self.excess_calls += count
            if self.excess > 0:
                return
            self._restart_tests()
        if self.held_calls >= _LESSON_CALLS:
            self._learn()

    def failed(self, policy: Policy, at: float) -> str | None:
        if self.last_failure is None or at > self.last_failure:
            if self.last_failure is not None and at - self.last_failure > policy.window:
                self._restart_tests()
            self.last_failure = at
        normal, degraded = self._rates(policy)
        self.held_calls += 1
        self.held_failures += 1
        self.excess_calls += 1
        self.excess_failures += 1
        self.streak += 1
        # Capped, so that an alarm that was overruled fades after a few dozen good calls.
        self.excess = min(EXCESS_LIMIT, self.excess + math.log(degraded / normal))
        if self.streak * -math.log(normal) >= STREAK_LIMIT:
            seen = f"{self.streak} failures in a row"
        elif self.excess >= EXCESS_LIMIT:
            seen = f"{self.excess_failures} of {self.excess_calls} calls failed"
        else:
            return None
        self.held_calls = self.held_failures = 0
        return f"{seen}, where up to {normal:.1%} is normal"

    def cleared(self) -> Adaptive:
        return Adaptive(self.rule, self.normal, self.ceiling, self.learned_calls, self.learned_failures)

    def copy(self) -> Adaptive:
        return replace(self)

    def _rates(self, policy: Policy) -> tuple[float, float]:
        """The two miss rates that `excess` decides between."""
        if policy.normal_rate is None:
            return self.normal, DEGRADED_RATE
        normal = max(LOWEST_NORMAL, policy.normal_rate)
        return normal, degraded_rate(normal)

    def _restart_tests(self) -> None:
        self.excess = 0.0
        self.excess_calls = self.excess_failures = self.streak = 0

    def _learn(self) -> None:
        calls, failures = self.learned_calls + self.held_calls, self.learned_failures + self.held_failures
        kept = min(1.0, _REMEMBERED_CALLS / calls)
        self.learned_calls, self.learned_failures = calls * kept, failures * kept
        self.held_calls = self.held_failures = 0
        # Both lean high while the history is short: a lucky start must not make the usual rate an alarm.
        best = max(_LOWEST_CEILING, _ALLOWED_DRIFT * self._upper_rate(deviations=3))
        self.ceiling = min(self.ceiling, best)
        self.normal = min(self.ceiling, max(LOWEST_NORMAL, self._upper_rate(deviations=1)))

    def _upper_rate(self, deviations: float) -> float:
        failures = self.learned_failures + 2
        return (failures + deviations * math.sqrt(failures)) / self.learned_calls
