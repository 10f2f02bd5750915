"""Which policy a circuit follows while workers of different versions report different ones."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.policy import Policy

_REMEMBERED = 8
_FIRST_RELEASE_SILENCES = (60, 3600)
_ROLLBACK_SILENCE = 10
_ABANDONED_SILENCE = 600


@dataclass(slots=True)
class Rollout:
    current: Policy | None = None
    heard_at: float = 0
    earlier: list[Policy] = field(default_factory=list)
    started_at: float = 0  # When the youngest process with the current policy started.

    def hear(self, now: float, policy: Policy, uptime: float, *, as_first_released: bool = False) -> None:
        """A policy never seen before wins. An earlier one returns only once its successor has gone quiet: soon if
        a younger process brings it, as in a rollback, and otherwise after a long while."""
        if policy != self.current:
            if policy in self.earlier:
                silence = now - self.heard_at
                if as_first_released:
                    needed = _FIRST_RELEASE_SILENCES[uptime >= silence]
                else:
                    needed = _ROLLBACK_SILENCE if now - uptime > self.started_at else _ABANDONED_SILENCE
                if silence < needed:
                    return
                self.earlier.remove(policy)
            if self.current:
                self.earlier = [*self.earlier, self.current][-_REMEMBERED:]
            self.current, self.started_at = policy, 0
        self.heard_at, self.started_at = now, max(self.started_at, now - uptime)
