"""A fleet's recent outcomes in the order they happened, whatever order they were reported in."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from tripgate.circuits.machine import Circuit

_UNFOLDED = 256

# An alarm that the model has since disproved opens nothing. Calls that were in flight when it sounded
# disprove nothing, hence the margins.
_DISPROVING_CALLS = 64
_DISPROVING_SECONDS = 3.0


@dataclass(frozen=True, slots=True)
class Alarm:
    reason: str
    at: float


@dataclass(slots=True)
class Timeline:
    """The outcomes that a late report may still come between. Older ones pass into the circuit's evidence."""

    marks: list[tuple[float, int]] = field(default_factory=list)  # As in a report.

    def add(self, marks: list[tuple[float, int]]) -> None:
        self.marks += marks
        self.marks.sort(key=lambda mark: mark[0])

    def fold(self, circuit: Circuit, *, keep_latest: bool = False) -> None:
        folded = max(0, len(self.marks) - (_UNFOLDED if keep_latest else 0))
        for at, good in self.marks[:folded]:
            if good:
                circuit.evidence.good(circuit.policy, at, good)
            else:
                circuit.evidence.failed(circuit.policy, at)
        del self.marks[:folded]

    def alarm(self, circuit: Circuit, until: float = math.inf) -> Alarm | None:
        """The latest failure, up to `until`, at which the rule was met, if that still stands."""
        evidence, policy = circuit.evidence.copy(), circuit.policy
        alarm, good_since = None, 0
        for at, good in self.marks:
            if not good:
                if (reason := evidence.failed(policy, at)) and at <= until:
                    alarm, good_since = Alarm(reason, at), 0
                continue
            evidence.good(policy, at, good)
            good_since += good
            disproved = alarm and (good_since >= _DISPROVING_CALLS or at - alarm.at > _DISPROVING_SECONDS)
            if disproved and policy.rule != "count":
                alarm = None
        return alarm
