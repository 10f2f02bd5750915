"""A circuit's evidence and costs. They are only shown: no decision depends on them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from tripgate.circuits.cost import NO_USAGE, Cost
from tripgate.circuits.failures import KEPT_FAILURES, Failure, Outage
from tripgate.circuits.machine import Transition
from tripgate.circuits.sync.reports import Report

_TYPICAL_FAILURES = 3
_MOST_TOKENS = 2**53


@dataclass(slots=True)
class FailureLog:
    failures: list[Failure] = field(default_factory=list)  # Oldest first.
    outage: Outage | None = None
    cost: Cost = field(default_factory=Cost)

    def take(self, now: float, report: Report, correction: float, *, in_outage: bool) -> None:
        """`in_outage` says that its skips were the circuit's, and not those of a caller who fails alone."""
        if report.failures:
            added = [
                replace(failure, at=min(now, max(0, failure.at + correction))) for failure in report.failures
            ]
            self.failures = sorted([*self.failures, *added], key=lambda it: it.at)[-KEPT_FAILURES:]
            known = [it.usage for it in self.failures[-_TYPICAL_FAILURES:] if it.usage is not None]
            self.cost = replace(self.cost, per_skip=sum(known, NO_USAGE) * (1 / max(1, len(known))))
        skipped, outage = report.totals.skipped, self.outage if in_outage else None
        if not (report.cost or skipped or report.totals.would_skip):
            return
        added_cost = report.cost or Cost()
        if skipped and not (outage and outage.by):  # An operator's reason to open it may not be failures.
            added_cost += Cost(saved=self.cost.per_skip * skipped)
        if added_cost.saved.tokens < _MOST_TOKENS:
            self.cost += added_cost
        if outage:
            skipped += outage.skipped + report.totals.would_skip
            self.outage = replace(outage, skipped=skipped, saved=outage.saved + added_cost.saved)

    def follow(self, transition: Transition, by: str | None) -> None:
        if transition.previous == "closed" and transition.state != "closed":
            closed_since = (self.outage and self.outage.closed_at) or 0
            failures = [failure for failure in self.failures if failure.at >= closed_since]
            self.outage = Outage(
                transition.at, transition.reason, by, None, transition.failure_counts, failures
            )
        elif transition.previous != "closed" and self.outage:
            closed_at = transition.at if transition.state == "closed" else None
            self.outage = replace(self.outage, closed_at=closed_at, failure_counts=transition.failure_counts)
