"""Which policy a circuit follows while workers of different versions report different ones."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.policy import Policy
from tripgate.circuits.sync.run_rules import RULES, RunRules

_REMEMBERED = 8


@dataclass(slots=True)
class Rollout:
    current: Policy | None = None
    heard_at: float = 0
    earlier: list[Policy] = field(default_factory=list)
    started_at: float = 0  # When the youngest process with the current policy started.

    def hear(self, now: float, policy: Policy, uptime: float, rules: RunRules = RULES) -> None:
        """A policy never seen before wins. An earlier one returns only once its successor has gone quiet: soon if
        a younger process brings it, as in a rollback, and otherwise after a long while."""
        if policy != self.current:
            if policy in self.earlier:
                silence = now - self.heard_at
                is_younger = now - uptime > self.started_at
                if silence < rules.silence_before_return(silence, uptime, is_younger=is_younger):
                    return
                self.earlier.remove(policy)
            if self.current:
                self.earlier = [*self.earlier, self.current][-_REMEMBERED:]
            self.current, self.started_at = policy, 0
        self.heard_at, self.started_at = now, max(self.started_at, now - uptime)
