"""A token bucket."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Budget:
    burst: float
    per_second: float
    _spent: float = 0
    _at: float = 0

    def allows(self, now: float) -> bool:
        self._spent, self._at = max(0, self._spent - max(0, now - self._at) * self.per_second), now
        return self._spent + 1 <= self.burst

    def take(self, now: float) -> bool:
        if allowed := self.allows(now):
            self._spent += 1
        return allowed

    def reserve(self, now: float) -> float:
        """Take a token on credit. Returns the seconds to wait before using it."""
        self.allows(now)
        self._spent += 1
        return max(0, self._spent - self.burst) / self.per_second
