"""All that 0.1.0 did differently. A run that it began, or may have to replay, must decide and act as it would."""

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
_ROLLBACK_SILENCE = 10
_ABANDONED_SILENCE = 600


class RunRules:
    """What a run of a circuit's workflow goes by. It chooses at its start, and never changes."""

    # For the record.
    knows_calls = True  # The run uses calls' durations and callers, and knows which are in flight.
    allows_for_queued_reports = True  # A report's wait in a queue is not taken for a slow clock.
    remembers_handed_back_probes = True
    # For the workflow, whose commands depend on them.
    tracks_collects = True  # A collect ends when all have answered, and a later alarm gets another.
    announces_events = True  # An announcement finds their receivers. Otherwise each kind is sent every event.
    has_quiet_timer = True  # Otherwise one timer serves the quiet period, the cooldown and probes' leases.
    drops_other_fleets = True

    def policy(self, policy: Policy) -> Policy:
        return policy

    def check_override(self, changes: Mapping[str, Any]) -> None:
        """Raises if it has a field that these rules lack."""

    def evidence(self, evidence: Evidence) -> Evidence:
        return _as_kind(evidence, Adaptive)

    def silence_before_return(self, silence: float, uptime: float, *, is_younger: bool) -> float:
        """For how long the current policy must have gone unreported before an earlier one may return."""
        return _ROLLBACK_SILENCE if is_younger else _ABANDONED_SILENCE


class FirstReleaseRules(RunRules):
    knows_calls = allows_for_queued_reports = remembers_handed_back_probes = False
    tracks_collects = announces_events = has_quiet_timer = drops_other_fleets = False

    def policy(self, policy: Policy) -> Policy:
        return policy.changed(_LATER_FIELDS) if policy.passing_cooldown or policy.age_share else policy

    def check_override(self, changes: Mapping[str, Any]) -> None:
        if later := sorted(_LATER_FIELDS.keys() & changes.keys()):
            raise ValueError(f"{later[0]} cannot be overridden while workers of 0.1.0 use this circuit")

    def evidence(self, evidence: Evidence) -> Evidence:
        return _as_kind(evidence, FirstAdaptive)

    def silence_before_return(self, silence: float, uptime: float, *, is_younger: bool) -> float:
        return 3600 if uptime >= silence else 60


RULES, FIRST_RELEASE_RULES = RunRules(), FirstReleaseRules()


def _as_kind(evidence: Evidence, kind: type[Adaptive]) -> Evidence:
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
