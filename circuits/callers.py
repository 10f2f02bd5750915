"""Callers who keep failing while others do not. Each gets the fallback alone, with no workflow of its own."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

from tripgate.circuits.machine import Circuit, Outcome

FAILURES_IN_A_ROW = 5
MAX_CALLERS = 1000  # For each circuit in a process. Past this, the one that failed longest ago is forgotten.


def hashed_caller(circuit_id: str, caller: str) -> str:
    """What leaves the worker in place of a caller's name. It differs from circuit to circuit."""
    text = f"{circuit_id}\0{caller}".encode(errors="backslashreplace")
    return hashlib.blake2b(text, digest_size=6).hexdigest() if caller else ""


@dataclass(slots=True)
class _Streak:
    first_at: float
    failures: int = 0
    began: float = 0  # When it reached its limit.
    skipped: int = 0
    next_try: float = 0


class FailingCallers:
    __slots__ = ("_circuit", "_streaks")

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._streaks: dict[str, _Streak] = {}

    def wait_of(self, now: float, caller: str) -> float:
        """The seconds for which this caller gets the fallback, or 0 if this call may go ahead."""
        streak = self._streaks.get(caller)
        if streak is None or streak.failures < FAILURES_IN_A_ROW or not self._circuit.is_shared(now):
            return 0
        if now < streak.next_try:
            streak.skipped += 1
            return streak.next_try - now
        self._put_off(now, streak)  # Its other calls do not follow this one in.
        return 0

    def record(self, now: float, caller: str, outcome: Outcome) -> None:
        if outcome == "neutral":
            return
        streak = self._streaks.pop(caller, None) or _Streak(now)
        if outcome == "good":
            return
        self._streaks[caller] = streak
        if len(self._streaks) > MAX_CALLERS:
            del self._streaks[next(iter(self._streaks))]
        streak.failures += 1
        if streak.failures == FAILURES_IN_A_ROW:
            streak.began = now
        if streak.failures >= FAILURES_IN_A_ROW:
            self._put_off(now, streak)

    def has_failed_with_no_witness(self, caller: str, answered_at: float) -> bool:
        """Whether it is shut out, and nobody has been answered since its first failure."""
        streak = self._streaks.get(caller)
        return streak is not None and streak.failures >= FAILURES_IN_A_ROW and answered_at < streak.first_at

    def forget(self) -> None:
        """After an outage, whose failures were nobody's own."""
        self._streaks.clear()

    def _put_off(self, now: float, streak: _Streak) -> None:
        streak.next_try = now + self._circuit.policy.cooldown_at(now - streak.began, streak.skipped, 0, 0.5)
