"""The rules of 0.1.0. A run that it began, or may have to replay, must reach the decisions that it would."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from tripgate.circuits.adaptive import EXCESS_LIMIT, LESSON_CALLS, STREAK_LIMIT, Adaptive
from tripgate.circuits.policy import Policy
from tripgate.circuits.rules import Evidence
from tripgate.circuits.streaks import FailedCall

_LATER_FIELDS: dict[str, Any] = {"passing_cooldown": None, "age_share": 0}


def first_policy(policy: Policy) -> Policy:
    return policy.changed(_LATER_FIELDS) if policy.passing_cooldown or policy.age_share else policy


def check_override(changes: Mapping[str, Any]) -> None:
    if later := sorted(_LATER_FIELDS.keys() & changes.keys()):
        raise ValueError(f"{later[0]} cannot be overridden while workers of 0.1.0 use this circuit")


def evidence_as(evidence: Evidence, *, first_released: bool) -> Evidence:
    kind = FirstAdaptive if first_released else Adaptive
    if not isinstance(evidence, Adaptive) or type(evidence) is kind:
        return evidence
    return kind(**{field.name: getattr(evidence, field.name) for field in dataclasses.fields(evidence)})


class FirstAdaptive(Adaptive):
    """It knows neither bursts nor callers, and takes calls in the order that they ended."""

    __slots__ = ()

    def good(self, policy: Policy, at: float, count: int, took: float = 0) -> None:
        self.held_calls += count
        if self.excess:
            normal, degraded = self._rates(policy)
            self.streak = 0
            self.excess += count * math.log((1 - degraded) / (1 - normal))
            self.excess_calls += count
            if self.excess > 0:
                return
            self._restart_tests()
        if self.held_calls >= LESSON_CALLS:
            self._learn_rate()

    def failed(self, policy: Policy, at: float, call: FailedCall | None = None) -> str | None:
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
