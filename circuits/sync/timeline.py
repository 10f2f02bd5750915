"""A fleet's recent outcomes in the order they happened, whatever order they were reported in."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from tripgate.circuits.machine import Circuit
from tripgate.circuits.rules import Evidence
from tripgate.circuits.streaks import FailedCall

_UNFOLDED = 256

# An alarm that the model has since disproved opens nothing. Calls that were in flight when it sounded
# disprove nothing, hence the margins.
_DISPROVING_CALLS = 64
_DISPROVING_SECONDS = 3.0

PLAIN_CALL = (0.0, "")
Entry = tuple[tuple[float, int], tuple[float, str], str]  # A mark, its call and its origin.


@dataclass(frozen=True, slots=True)
class Alarm:
    reason: str
    at: float


@dataclass(slots=True)
class Timeline:
    """The outcomes that a late report may still come between. Older ones pass into the circuit's evidence."""

    # Each is a time, and a run of good calls or a failure, as a report holds them.
    marks: list[tuple[float, int]] = field(default_factory=list)
    calls: list[tuple[float, str]] = field(default_factory=list)  # Each mark's duration and caller.
    in_flight: dict[str, list[float]] = field(default_factory=dict)  # Starts, by each worker's last report.
    origins: list[str] = field(default_factory=list)  # Of each mark that is a failure, if that is known.

    def __post_init__(self) -> None:
        if len(self.calls) != len(self.marks):
            self.forget_calls()
        if len(self.origins) != len(self.marks):
            self.origins = [""] * len(self.marks)

    def forget_calls(self) -> None:
        self.calls, self.in_flight = [PLAIN_CALL] * len(self.marks), {}

    def add(self, entries: list[Entry]) -> None:
        self._keep(sorted([*self._entries(), *entries], key=lambda entry: entry[0][0]))

    def drop_failures(self, spans: Mapping[str, tuple[float, float]]) -> None:
        """Those from each of these names that began in its span."""

        def is_kept(entry: Entry) -> bool:
            (at, _), (took, _), origin = entry
            return not any(
                spans[name][0] < at - took <= spans[name][1] for name in origin.split() if name in spans
            )

        if spans:
            self._keep(list(filter(is_kept, self._entries())))

    def note_in_flight(self, reporter: str, starts: list[float]) -> None:
        self.in_flight.pop(reporter, None)
        if starts:
            self.in_flight[reporter] = starts

    def fold(self, circuit: Circuit, *, keep_latest: bool = False) -> None:
        folded = max(0, len(self.marks) - (_UNFOLDED if keep_latest else 0))
        for _ in self._replay(circuit, circuit.evidence, folded):
            pass
        del self.marks[:folded], self.calls[:folded], self.origins[:folded]

    def alarm(self, circuit: Circuit, until: float = math.inf) -> Alarm | None:
        """The latest failure, up to `until`, at which the rule was met, if that still stands."""
        alarm, good_since = None, 0
        for at, good, reason in self._replay(circuit, circuit.evidence.copy(), len(self.marks)):
            if reason and at <= until:
                alarm, good_since = Alarm(reason, at), 0
            if alarm and good and circuit.policy.rule != "count":
                good_since += good
                if good_since >= _DISPROVING_CALLS or at - alarm.at > _DISPROVING_SECONDS:
                    alarm = None
        return alarm

    def _entries(self) -> Iterator[Entry]:
        return zip(self.marks, self.calls, self.origins, strict=True)

    def _keep(self, entries: list[Entry]) -> None:
        self.marks = [mark for mark, _, _ in entries]
        self.calls = [call for _, call, _ in entries]
        self.origins = [origin for _, _, origin in entries]

    def _replay(
        self, circuit: Circuit, evidence: Evidence, count: int
    ) -> Iterator[tuple[float, int, str | None]]:
        """Give the evidence the first marks, each failure with the calls that may have succeeded after it."""
        policy, entries = circuit.policy, list(zip(self.marks, self.calls, strict=True))
        unfinished: list[float] = []
        if not all(good for _, good in self.marks[:count]):
            unfinished = [at - took for (at, good), (took, _) in entries if good and took]
            unfinished += (began for starts in self.in_flight.values() for began in starts)
            unfinished.sort()
        for (at, good), (took, caller) in entries[:count]:
            if good:
                if took and unfinished:
                    del unfinished[bisect.bisect_left(unfinished, at - took)]
                evidence.good(policy, at, good, took)
                yield at, good, None
            else:
                call = FailedCall(at - took, caller if circuit.is_shared(at) else "", unfinished)
                yield at, 0, evidence.failed(policy, at, call)
