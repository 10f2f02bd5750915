"""A circuit's calls of the last hour, in steps of five minutes."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.call_counts import RecentCalls

_HOUR, _STEP = 3600, 300


@dataclass(frozen=True, slots=True)
class LastHour:
    # When each step began, with its calls, those of them that were degraded, and those that would have been.
    steps: list[tuple[int, float, int, int]] = field(default_factory=list)

    def with_calls(self, since: float, now: float, calls: RecentCalls) -> LastHour:
        """Healthy calls are reported late, and are spread evenly over the time `since`. The others are news."""
        steps = {at: counts for at, *counts in self.steps if at + _STEP > now - _HOUR}
        latest, troubled = _start_of(now), min(calls.total, calls.degraded + calls.would_degrade)
        for at in range(_start_of(max(since, now - _HOUR)), latest + 1, _STEP):
            part = (min(now, at + _STEP) - max(since, at)) / (now - since) if now > since else 1
            steps.setdefault(at, [0, 0, 0])[0] += (calls.total - troubled) * part
        total, degraded, would_degrade = steps.get(latest, (0, 0, 0))
        steps[latest] = [total + troubled, degraded + calls.degraded, would_degrade + calls.would_degrade]
        return LastHour([(at, round(it[0], 2), int(it[1]), int(it[2])) for at, it in sorted(steps.items())])

    def at(self, now: float) -> RecentCalls:
        steps = [step for step in self.steps if step[0] + _STEP > now - _HOUR]
        total, degraded, would_degrade = (round(sum(step[part] for step in steps)) for part in (1, 2, 3))
        return RecentCalls(total, degraded, would_degrade)


def _start_of(at: float) -> int:
    return int(at // _STEP) * _STEP
