"""A token bucket."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class TokenBucket:
    burst: float
    per_second: float
    _spent: float = 0
    _at: float = 0

    def left(self, now: float) -> float:
        """It is negative after tokens were taken on credit."""
        self._spent, self._at = max(0, self._spent - max(0, now - self._at) * self.per_second), now
        return self.burst - self._spent

    def allows(self, now: float, tokens: float = 1) -> bool:
        return self.left(now) >= tokens

    def take(self, now: float, tokens: float = 1) -> bool:
        if allowed := self.allows(now, tokens):
            self._spent += tokens
        return allowed

    def reserve(self, now: float, tokens: float = 1) -> float:
        """Take tokens on credit. Returns the seconds to wait before using them."""
        wait = self.wait_for(now, tokens)
        self._spent += tokens
        return wait

    def wait_for(self, now: float, tokens: float) -> float:
        return max(0, tokens - self.left(now)) / self.per_second
