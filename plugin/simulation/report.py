"""A comparison as a table for people, and as data for programs."""

from __future__ import annotations

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tripgate.circuits.wording import counted, duration, printable
from tripgate.simulation.comparison import Comparison, PolicyCandidate
from tripgate.simulation.replay import Recovery

_FEW_CALLS = 1000
_NO_BREAKER = "no breaker"


def show(comparison: Comparison, console: Console) -> None:
    calls, best = comparison.calls, comparison.recommended
    console.print(Text(printable(calls.name), style="bold"))
    console.print(
        Text(
            f"{counted(len(calls.times), 'call')} in {duration(calls.times[-1])}, {comparison.failed:,} "
            f"failed ({comparison.failed / len(calls.times):.1%}), "
            f"{counted(len(comparison.outages), 'outage')}"
        )
    )
    console.print(_table(comparison))
    for note in _notes(comparison):
        console.print(Text(note))
    if best is None:
        advice = "No recommendation: on these calls no policy does better than never opening."
        console.print(Text(f"\n{advice}\n", style="bold"))
        return
    console.print(Text(f"\nRecommended: {best.name}\n", style="bold"))
    console.print(Text(f"    policy = {best.replay.policy!r}\n"), soft_wrap=True)


def _table(comparison: Comparison) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Policy", overflow="fold")
    for heading in ("Wasted\ncalls", "Good calls\nskipped", "Trips", "Time to\nrecover", "Cost"):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_row(_NO_BREAKER, f"{comparison.failed:,}", "0", "0", "-", f"{comparison.failed:,}", style="dim")
    for candidate in comparison.candidates:
        result = candidate.replay
        table.add_row(
            candidate.name,
            f"{result.wasted:,}",
            f"{result.needlessly_skipped:,}",
            f"{len(result.trips):,}",
            _recovery(candidate.recovery),
            f"{candidate.cost:,.0f}",
            style="bold green" if candidate is comparison.recommended else None,
        )
    return table


def _recovery(recovery: Recovery | None) -> str:
    if recovery is None:
        return "-"
    return ("over " if recovery.unfinished else "") + duration(recovery.mean_seconds)


def _notes(comparison: Comparison) -> list[str]:
    notes = [f"Cost is wasted calls + {comparison.skip_cost:g} x good calls skipped (--skip-cost)."]
    if not comparison.outages:
        notes.append(
            "These calls hold no outage. To see the policies in one: tripgate simulate --scenario outage"
        )
    notes += [
        f"Under {candidate.name}, callers who kept failing had {counted(skipped, 'call')} skipped, with no trip."
        for candidate in comparison.candidates
        if (skipped := candidate.replay.skipped_for_caller)
    ]
    if len(comparison.calls.times) < _FEW_CALLS:
        notes.append(f"With under {_FEW_CALLS:,} calls, chance can decide the order.")
    return notes


def as_data(comparison: Comparison) -> dict[str, Any]:
    calls, best = comparison.calls, comparison.recommended
    return {
        "name": calls.name,
        "component": calls.component,
        "action": calls.action,
        "calls": len(calls.times),
        "failed": comparison.failed,
        "neutral": calls.outcomes.count("neutral"),
        "seconds": round(calls.times[-1], 3),
        "callers": len(set(calls.callers or ()) - {""}),
        "outages": len(comparison.outages),
        "skip_cost": comparison.skip_cost,
        "policies": [_candidate_data(candidate) for candidate in comparison.candidates],
        "recommended": {
            "name": best.name if best else _NO_BREAKER,
            "code": repr(best.replay.policy) if best else None,
        },
    }


def _candidate_data(candidate: PolicyCandidate) -> dict[str, Any]:
    result, recovery = candidate.replay, candidate.recovery
    return {
        "name": candidate.name,
        "code": repr(result.policy),
        "wasted": result.wasted,
        "skipped": result.skipped,
        "needlessly_skipped": result.needlessly_skipped,
        "skipped_for_caller": result.skipped_for_caller,
        "trips": len(result.trips),
        "seconds_to_recover": round(recovery.mean_seconds, 3) if recovery else None,
        "recovery_unfinished": bool(recovery and recovery.unfinished),
        "cost": round(candidate.cost, 3),
    }
