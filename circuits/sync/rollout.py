"""Which policy a circuit follows while workers of different versions report different ones."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.policy import Policy

_REMEMBERED = 8
_ROLLBACK_SILENCE = 60
_ABANDONED_SILENCE = 3600


@dataclass(slots=True)
class Rollout:
    current: Policy | None = None
    heard_at: float = 0
    earlier: list[Policy] = field(default_factory=list)

    def hear(self, now: float, policy: Policy, uptime: float) -> None:
        """A policy never seen before wins. An earlier one returns only once its successor has gone quiet."""
        if policy != self.current:
            if policy in self.earlier:
                silence = now - self.heard_at
                rolled_back = silence >= _ROLLBACK_SILENCE and uptime < silence
                if not rolled_back and silence < _ABANDONED_SILENCE:
                    return
                self.earlier.remove(policy)
            if self.current:
                self.earlier = [*self.earlier, self.current][-_REMEMBERED:]
            self.current = policy
        self.heard_at = now
