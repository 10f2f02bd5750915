"""A circuit's evidence and costs. They are only shown: no decision depends on them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from tripgate.circuits.cost import NO_USAGE, Cost, Usage
from tripgate.circuits.failures import KEPT_FAILURES, FailureDetails, Outage
from tripgate.circuits.machine import Transition
from tripgate.circuits.sync.reports import Report

_TYPICAL_FAILURES = 3
_FIRST_FAILURES = 3
_MOST_TOKENS = 2**53


@dataclass(slots=True)
class FailureLog:
    failures: list[FailureDetails] = field(default_factory=list)  # Oldest first.
    outage: Outage | None = None
    cost: Cost = field(default_factory=Cost)
    first: list[FailureDetails] = field(default_factory=list)  # The first failures since the last good call.
    first_wasted: Usage = NO_USAGE  # Wasted by all the failures since the last good call.

    def take(self, now: float, report: Report, correction: float, *, in_outage: bool) -> None:
        """`in_outage` says that its skips were the circuit's, and not those of a caller who fails alone."""
        added = [replace(it, at=min(now, max(0, it.at + correction))) for it in report.failures]
        if not in_outage:
            self._follow_streak(report, correction, added)
        if added:
            self.failures = sorted([*self.failures, *added], key=_time)[-KEPT_FAILURES:]
            known = [it.usage for it in self.failures[-_TYPICAL_FAILURES:] if it.usage is not None]
            self.cost = replace(self.cost, per_skip=sum(known, NO_USAGE) * (1 / max(1, len(known))))
        skipped, outage = report.totals.skipped, self.outage if in_outage else None
        if not (report.cost or skipped or report.totals.would_skip):
            return
        added_cost = report.cost or Cost()
        if skipped and not (outage and outage.by):  # An operator's reason to open it may not be failures.
            added_cost += Cost(saved=self.cost.per_skip * max(0, skipped - added_cost.provider_skips))
        if added_cost.saved.tokens < _MOST_TOKENS:
            self.cost += added_cost
        if outage:
            skipped += outage.skipped + report.totals.would_skip
            saved, wasted = (
                outage.saved + added_cost.saved + added_cost.would_save,
                outage.wasted + added_cost.wasted,
            )
            self.outage = replace(outage, skipped=skipped, saved=saved, wasted=wasted)

    def follow(self, transition: Transition, by: str | None) -> None:
        counts = transition.failure_counts
        if transition.previous == "closed" and transition.state != "closed":
            closed_since = (self.outage and self.outage.closed_at) or 0
            last = [it for it in self.failures if it.at >= closed_since and it not in self.first]
            failures = sorted([*self.first, *last[len(self.first) - KEPT_FAILURES :]], key=_time)
            self.outage = Outage(
                transition.at, transition.reason, by, None, counts, failures, wasted=self.first_wasted
            )
            self.first, self.first_wasted = [], NO_USAGE
        elif transition.previous != "closed" and self.outage:
            closed_at = transition.at if transition.state == "closed" else None
            self.outage = replace(self.outage, closed_at=closed_at, failure_counts=counts)

    def _follow_streak(self, report: Report, correction: float, added: list[FailureDetails]) -> None:
        good_at = max(
            (at + correction for at, good in zip(report.times, report.marks, strict=True) if good), default=0
        )
        streak = sorted((it for it in [*self.first, *added] if it.at > good_at), key=_time)
        if good_at and not (self.first and self.first[0].at > good_at):
            self.first_wasted = sum((it.usage or NO_USAGE for it in streak), NO_USAGE)
        elif report.cost:
            self.first_wasted += report.cost.wasted
        self.first = streak[:_FIRST_FAILURES]


def _time(failure: FailureDetails) -> float:
    return failure.at
