"""What a worker tells a circuit, and the batch it gathers that in."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field

from tripgate.circuits.machine import Outcome
from tripgate.circuits.policy import Policy
from tripgate.circuits.rules import RATE_BUCKETS

FORMAT = 1

MAX_FAILURES = 1000  # Past this, a batch keeps only their number.
_EXACT_MARKS = 64


@dataclass(slots=True)
class Totals:
    """Calls by outcome. `would_skip` counts the calls that shadow mode let through an open circuit."""

    good: int = 0
    failed: int = 0
    neutral: int = 0
    skipped: int = 0
    would_skip: int = 0
    unjudged: int = 0  # Those of the good calls whose answer no rule could read.

    @property
    def start_workflow(self) -> bool:
        """Whether these are worth a workflow, for a circuit that has none."""
        return bool(self.failed or self.unjudged)

    def add(self, other: Totals) -> None:
        self.good += other.good
        self.failed += other.failed
        self.neutral += other.neutral
        self.skipped += other.skipped
        self.would_skip += other.would_skip
        self.unjudged += other.unjudged


@dataclass(frozen=True, slots=True)
class ProbeResult:
    probe: str
    outcome: Outcome
    signature: str = ""


@dataclass(frozen=True, slots=True)
class Report:
    """One batch of outcomes, by the reporter's clock.

    `times` and `marks` run in step. A mark is a number of good calls, the last of which ended at that
    time, or 0 for a failure; `signatures` and `calls` then describe the failures in order.
    """

    sequence: int
    generation: int
    totals: Totals
    times: list[float] = field(default_factory=list)
    marks: list[int] = field(default_factory=list)
    signatures: list[str] = field(default_factory=list)
    calls: list[str] = field(default_factory=list)  # Equal for the attempts of one activity.
    probes: list[ProbeResult] = field(default_factory=list)

    def __post_init__(self) -> None:
        failures = self.marks.count(0)
        if len(self.times) != len(self.marks) or not failures == len(self.signatures) == len(self.calls):
            raise ValueError("a report's lists must run in step")


@dataclass(frozen=True, slots=True)
class ReportEnvelope:
    """The reports of one worker that the circuit may not have yet, oldest first."""

    reporter: str
    sent_at: float
    uptime: float
    policy: Policy
    reports: list[Report]
    pushed: bool = False  # The reporter is listening to Redis.
    shadow: bool = False
    format: int = FORMAT
    task_queue: str = ""  # Of the reporter's fleet. Workers of 0.1.0 do not say.


class OutcomeBuffer:
    """Outcomes not yet reported, in bounded memory."""

    __slots__ = ("_calls", "_compact_at", "_marks", "_signatures", "_times", "probes", "totals")

    def __init__(self) -> None:
        self.totals = Totals()
        self.probes: list[ProbeResult] = []
        self.forget_order()

    def forget_order(self) -> None:
        """Keep only the totals: once a generation is over, its outcomes decide nothing."""
        self._times = array("d")
        self._marks = array("q")
        self._signatures: list[str] = []
        self._calls: list[str] = []
        self._compact_at = 2 * _EXACT_MARKS

    def __bool__(self) -> bool:
        return bool(self.probes) or self.totals != Totals()

    def good(self, at: float, window: float) -> None:
        self._times.append(at)
        self._marks.append(1)
        if len(self._marks) >= self._compact_at:
            self._compact(at, window)

    def failed(self, at: float, signature: str, call: str) -> None:
        if len(self._calls) < MAX_FAILURES:
            self._times.append(at)
            self._marks.append(0)
            self._signatures.append(signature)
            self._calls.append(call)

    def report(self, sequence: int, generation: int, window: float) -> Report:
        if self._times:
            self._compact(self._times[-1], window)
        times = [round(at, 6) for at in self._times]
        marks = list(self._marks)
        return Report(
            sequence, generation, self.totals, times, marks, self._signatures, self._calls, self.probes
        )

    def _compact(self, now: float, window: float) -> None:
        """Merge older good calls, but never across a failure or far enough to shift a rate."""
        step, horizon = window / RATE_BUCKETS, now - window
        times, marks = array("d"), array("q")
        merge_until = -1.0
        for at, mark in zip(self._times[:-_EXACT_MARKS], self._marks, strict=False):
            if mark and at < merge_until:
                times[-1] = at
                marks[-1] += mark
            else:
                times.append(at)
                marks.append(mark)
                merge_until = max(horizon, at - at % step + step) if mark else -1.0
        self._times = times + self._times[-_EXACT_MARKS:]
        self._marks = marks + self._marks[-_EXACT_MARKS:]
        self._compact_at = len(self._marks) + _EXACT_MARKS
