"""What a worker tells a circuit, and the batch it gathers that in."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from tripgate.circuits.call_counts import FIRST_ANSWER, Tally, add_counts
from tripgate.circuits.cost import Cost
from tripgate.circuits.failures import KEPT_FAILURES, FailureDetails
from tripgate.circuits.machine import Outcome
from tripgate.circuits.policy import Policy
from tripgate.circuits.rules import RATE_BUCKETS
from tripgate.circuits.sync.origins import Seen

FORMAT = 1
PROTOCOL = 3  # Workers of 0.2.0 and earlier do not say theirs.

MAX_FAILURES = 1000  # Past this, a batch keeps only their number.
MAX_IN_FLIGHT = 1000
MAX_ACTIONS = 50
_MAX_ORIGINS = 100
_EXACT_MARKS = 64
_LONGEST_RUN = 2**32 - 1


@dataclass(slots=True)
class Totals:
    """Attempts by outcome, and from `total` on, whole calls, each counted once however many attempts it made.

    `would_skip` counts the attempts that shadow mode let through an open circuit.
    """

    good: int = 0
    failed: int = 0
    neutral: int = 0
    skipped: int = 0
    would_skip: int = 0
    unjudged: int = 0  # The good calls whose answer no rule could read.
    total: int = 0
    degraded: int = 0  # The fallback or another model answered, or the call began to wait.
    would_degrade: int = 0  # The calls that would have been degraded, had shadow mode been off.
    rejected: int = 0  # The provider refused the request as invalid or too long.
    throttled: int = 0  # The first attempt met a rate limit.

    @property
    def start_workflow(self) -> bool:
        """Whether these are worth a workflow, for a circuit that has none. Skips for an open provider are not."""
        has_fallbacks = self.degraded > self.skipped or self.would_degrade > self.would_skip
        return bool(self.failed or self.unjudged or self.rejected) or has_fallbacks

    @property
    def has_trouble(self) -> bool:
        return self.start_workflow or bool(self.skipped or self.would_skip or self.throttled)

    def add(self, other: Totals) -> None:
        self.good += other.good
        self.failed += other.failed
        self.neutral += other.neutral
        self.skipped += other.skipped
        self.would_skip += other.would_skip
        self.unjudged += other.unjudged
        self.total += other.total
        self.degraded += other.degraded
        self.would_degrade += other.would_degrade
        self.rejected += other.rejected
        self.throttled += other.throttled


@dataclass(frozen=True, slots=True)
class ProbeResult:
    probe: str
    outcome: Outcome
    signature: str = ""
    retry_after: float | None = None
    took: float = 0
    alone_at: float = 0  # When it ended, if its worker made it alone, with no grant.


@dataclass(frozen=True, slots=True)
class Report:
    """One batch of outcomes, by the reporter's clock.

    `times` and `marks` run in step. A mark is a number of good calls, the last of which ended at that
    time, or 0 for a failure; `signatures` and `calls` then describe the failures in order.
    `durations` runs in step with the marks, and `sources` with the failures; 0.1.0 sends neither.
    """

    sequence: int
    generation: int
    totals: Totals
    times: list[float] = field(default_factory=list)
    marks: list[int] = field(default_factory=list)
    signatures: list[str] = field(default_factory=list)
    calls: list[str] = field(default_factory=list)  # Equal for the attempts of one activity.
    probes: list[ProbeResult] = field(default_factory=list)
    durations: list[float] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)  # Hashes of the callers' names.
    callers: dict[str, float] = field(default_factory=dict)  # The last two callers' hashes, and their times.
    in_flight: list[float] = field(default_factory=list)  # When the unfinished calls began.
    retry_at: float = 0  # When the last `Retry-After` ends.
    failures: list[FailureDetails] = field(default_factory=list)  # The last few, to show.
    cost: Cost | None = None
    origins: dict[str, Seen] = field(default_factory=dict)  # See `origins.py`.
    failure_origins: list[str] = field(default_factory=list)  # In step with the failures.
    probing: list[str] = field(default_factory=list)  # Probes whose calls are still running.
    actions: list[str] = field(default_factory=list)  # For a provider, the actions that have called it.
    began: float = 0  # When the first of its whole calls was counted.
    # Its degraded calls by reason, or those that would be.
    fallbacks: dict[str, int] = field(default_factory=dict)
    trouble: dict[str, int] = field(default_factory=dict)  # The calls that count towards an alert, by cause.

    def __post_init__(self) -> None:
        failures = self.marks.count(0)
        of_marks = {len(self.times), len(self.durations or self.marks), len(self.marks)}
        optional = (self.sources or self.calls, self.failure_origins or self.calls)
        of_failures = {len(self.signatures), len(self.calls), *map(len, optional), failures}
        if len(of_marks) > 1 or len(of_failures) > 1:
            raise ValueError("a report's lists must run in step")

    @property
    def has_trouble(self) -> bool:
        return self.totals.has_trouble or bool(self.probes or self.trouble)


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
    protocol: int = 2  # A circuit keeps the rules of 0.2.0 while workers report with this value.
    at_door: bool = False  # The circuit is a caller's at the door, and no gate's.
    is_shown: bool = False  # The circuit is to keep its workflow even while it is healthy.
    # The share of degraded calls that raises an alert. 0 turns it off, and None leaves it as it is.
    alert_share: float | None = None

    @property
    def has_trouble(self) -> bool:
        return any(report.has_trouble for report in self.reports)


class OutcomeBuffer:
    """Outcomes not yet reported, in bounded memory."""

    __slots__ = (
        "_compact_at",
        "_durations",
        "_failures",
        "_marks",
        "_origin",
        "_other_origins",
        "_retry_at",
        "_seen",
        "_times",
        "actions",
        "began",
        "cost",
        "fallbacks",
        "probes",
        "probing",
        "shown",
        "totals",
        "trouble",
    )

    def __init__(self) -> None:
        self.totals = Totals()
        self.probes: tuple[ProbeResult, ...] = ()
        self.probing: tuple[str, ...] = ()
        self.actions: tuple[str, ...] = ()
        self.cost: Cost | None = None
        self.shown: tuple[FailureDetails, ...] = ()
        self.began = 0.0
        self.fallbacks: dict[str, int] | None = None
        self.trouble: dict[str, int] | None = None
        self.forget_order()

    def forget_order(self) -> None:
        """Keep only the totals: once a generation is over, its outcomes decide nothing."""
        self._times = array("d")
        self._marks = array("I")
        self._durations = array("f")
        self._failures: tuple[tuple[str, str, str, str], ...] = ()  # Signature, call, source and origin.
        # Most circuits have calls from one origin, and a dict for each would add a twentieth to their memory.
        self._origin = ""
        self._seen: Seen | None = None
        self._other_origins: dict[str, Seen] | None = None
        self._retry_at = 0.0
        self._compact_at = 2 * _EXACT_MARKS

    def __bool__(self) -> bool:
        return bool(self.probes or self.probing or self.cost) or self.totals != Totals()

    @property
    def has_trouble(self) -> bool:
        return self.totals.has_trouble or bool(self.probes or self.probing or self.trouble)

    def count_call(self, now: float, tally: Tally) -> None:
        totals, self.began = self.totals, self.began or now
        totals.total += tally.is_first
        if tally is FIRST_ANSWER:
            return
        totals.degraded += bool(tally.degraded)
        totals.would_degrade += bool(tally.would_degrade)
        totals.rejected += tally.rejected
        totals.throttled += tally.throttled
        if reason := tally.degraded or tally.would_degrade:
            self.fallbacks = self.fallbacks or {}
            add_counts(self.fallbacks, {reason: 1})
        if tally.trouble:
            self.trouble = self.trouble or {}
            add_counts(self.trouble, {tally.trouble: 1})

    def note(self, cost: Cost, failure: FailureDetails | None) -> None:
        self.cost = self.cost + cost if self.cost else cost
        if failure:
            self.shown = (*self.shown, failure)[-KEPT_FAILURES:]

    def note_action(self, action: str) -> None:
        if action not in self.actions:
            self.actions = (*self.actions, action)[-MAX_ACTIONS:]

    def seen(self, origin: str) -> Seen:
        if self._seen is None:
            self._origin, self._seen = origin, Seen()
        if origin == self._origin:
            return self._seen
        others = self._other_origins = self._other_origins or {}
        seen = others[origin] = others.pop(origin) if origin in others else Seen()
        if len(others) > _MAX_ORIGINS:
            del others[next(iter(others))]
        return seen

    def good(self, at: float, window: float, took: float = 0) -> None:
        self._times.append(at)
        self._marks.append(1)
        self._durations.append(took)
        if len(self._marks) >= self._compact_at:
            self._compact(at, window)

    def failed(
        self,
        at: float,
        signature: str,
        call: str,
        took: float = 0,
        source: str = "",
        retry_after: float | None = None,
        origin: str = "",
    ) -> None:
        if retry_after:
            self._retry_at = at + retry_after
        if len(self._failures) < MAX_FAILURES:
            self._times.append(at)
            self._marks.append(0)
            self._durations.append(took)
            self._failures += ((signature, call, source, origin),)

    def report(
        self,
        sequence: int,
        generation: int,
        window: float,
        in_flight: Sequence[float] = (),
        callers: dict[str, float] | None = None,
    ) -> Report:
        if self._times:
            self._compact(self._times[-1], window)
        signatures, calls, sources, origins = ([it[part] for it in self._failures] for part in range(4))
        return Report(
            sequence,
            generation,
            self.totals,
            times=[round(at, 6) for at in self._times],
            marks=list(self._marks),
            signatures=signatures,
            calls=calls,
            probes=list(self.probes),
            durations=[round(took, 6) for took in self._durations],
            sources=sources if any(sources) else [],
            callers=callers or {},
            in_flight=[round(at, 6) for at in in_flight[:: 1 + len(in_flight) // MAX_IN_FLIGHT]],
            retry_at=self._retry_at,
            failures=list(self.shown),
            cost=self.cost,
            origins={self._origin: self._seen, **(self._other_origins or {})} if self._seen else {},
            failure_origins=origins if any(origins) else [],
            probing=list(self.probing),
            actions=list(self.actions),
            began=self.began,
            fallbacks=self.fallbacks or {},
            trouble=self.trouble or {},
        )

    def _compact(self, now: float, window: float) -> None:
        """Merge older good calls, but never across a failure or far enough to shift a rate.

        A run keeps its last end and its last start.
        """
        step, horizon = window / RATE_BUCKETS, now - window
        times, marks, durations = array("d"), array("I"), array("f")
        merge_until = -1.0
        for at, mark, took in zip(self._times[:-_EXACT_MARKS], self._marks, self._durations, strict=False):
            if mark and at < merge_until:
                # Every good call passes here, and `min` would take most of the time.
                since_start, run = durations[-1] + at - times[-1], marks[-1] + mark
                durations[-1] = took if took < since_start else since_start
                times[-1] = at
                marks[-1] = run if run < _LONGEST_RUN else _LONGEST_RUN
            else:
                times.append(at)
                marks.append(mark)
                durations.append(took)
                merge_until = max(horizon, at - at % step + step) if mark else -1.0
        self._times = times + self._times[-_EXACT_MARKS:]
        self._marks = marks + self._marks[-_EXACT_MARKS:]
        self._durations = durations + self._durations[-_EXACT_MARKS:]
        self._compact_at = len(self._marks) + _EXACT_MARKS
