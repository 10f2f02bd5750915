"""Requests that have failed before. They yield the probe, as their failure says little about the model."""

from __future__ import annotations

from dataclasses import dataclass

from tripgate.circuits.calls.history import RequestHistory
from tripgate.circuits.policy import Policy

LONGEST_YIELD = 30.0
PROBES_TO_GIVE_UP = 4
COOLDOWNS_TO_GIVE_UP = 6
_LONGEST_REST = 3  # In pauses between probes.
_SOON = 1.0


@dataclass(frozen=True, slots=True)
class HalfOpen:
    """A spell in which a circuit waits for a probe."""

    generation: int
    age: float
    cooldown: float  # The length of the cooldown that has just ended.
    policy: Policy

    @property
    def longest_cooldown(self) -> float:
        return self.policy.max_cooldown or self.policy.cooldown

    @property
    def pause(self) -> float:
        """Between suspects' probes. It grows with the outage, as the cooldowns that they do not start would."""
        return max(self.cooldown, min(self.longest_cooldown, self.age / 6))

    def has_run_out_of_probes(self, request: RequestHistory) -> bool:
        is_old = self.age >= COOLDOWNS_TO_GIVE_UP * self.longest_cooldown
        return is_old and request.probed_in == self.generation and request.probes >= PROBES_TO_GIVE_UP


@dataclass(slots=True)
class SuspectProbes:
    """When suspects may probe one circuit from one worker."""

    began: float | None = None  # The probe in flight.
    failed_at: float | None = None
    answered_in: int | None = None  # The generation in which a suspect was last answered.

    def wait_of(self, now: float, request: RequestHistory, spell: HalfOpen) -> float:
        """0 if it may probe. Or when to look again, which is early, as another call may close the circuit."""
        if self.began is not None:
            return max(_SOON, now - self.began)
        waits = [0.0, min(spell.cooldown, LONGEST_YIELD) - spell.age]
        if self.failed_at is not None:
            waits.append(self.failed_at + spell.pause - now)
        if request.probes and request.probed_in == spell.generation:
            rest = spell.pause * min(1 + request.probes / 2, _LONGEST_REST)
            waits.append(min(rest, request.probed_at + rest - now))
        return min(max(waits), max(spell.age, _SOON))

    def lease_for(self, request: RequestHistory, spell: HalfOpen, usual: float) -> float:
        """One that hung may hang again, so its lease ends early and a fresh call can probe beside it."""
        return min(usual, _SOON) if request.hung and self.answered_in != spell.generation else usual
