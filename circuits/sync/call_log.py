"""What a circuit knows of whole calls. It is shown, and may alert, but no state depends on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from tripgate.circuits import events
from tripgate.circuits.call_counts import WORKER_FAILS_ALONE, RecentCalls, add_counts
from tripgate.circuits.last_hour import LastHour
from tripgate.circuits.sync.degradation import DEFAULT_SHARE, Degradation
from tripgate.circuits.sync.reports import Report
from tripgate.circuits.wording import commonest_first, counted, duration, percent


class Alert(NamedTuple):
    name: str
    reason: str
    causes: dict[str, int]


@dataclass(slots=True)
class CallLog:
    began_at: float | None = None
    counted_at: float | None = None
    fallbacks: dict[str, int] = field(default_factory=dict)
    last_hour: LastHour = field(default_factory=LastHour)
    degradation: Degradation = field(default_factory=Degradation)
    alert_share: float = DEFAULT_SHARE

    def take(self, now: float, report: Report, correction: float) -> None:
        if not report.began:  # It has no whole calls, or is from a release that does not count them.
            return
        totals, began = report.totals, min(now, report.began + correction)
        self.began_at, self.counted_at = self.began_at or began, now
        add_counts(self.fallbacks, report.fallbacks)
        calls = RecentCalls(totals.total, totals.degraded, totals.would_degrade)
        self.last_hour = self.last_hour.with_calls(began, now, calls)

    def alert_for(self, now: float, report: Report, correction: float, worker: str | None) -> Alert | None:
        """For a closed circuit. `worker` is the one that failed last."""
        if not report.began:
            return None
        began, degradation = min(now, report.began + correction), self.degradation
        change = degradation.take(began, now, report.totals.total, report.trouble, self.alert_share)
        if change is None:
            return None
        kind, stretch = change
        reason = (
            f"{percent(stretch.share)} of {counted(round(stretch.calls), 'call')} in "
            f"{duration(round(now - stretch.since))} were degraded, throttled or rejected"
        )
        if kind == "ended":
            return Alert(events.RECOVERED, reason, stretch.causes)
        cause = commonest_first(stretch.causes)[0][0]
        reason += f" ({'mostly ' * (len(stretch.causes) > 1)}{cause}"
        degradation.alert = reason + (f": {worker})" if cause == WORKER_FAILS_ALONE and worker else ")")
        return Alert(events.DEGRADED, degradation.alert, stretch.causes)
