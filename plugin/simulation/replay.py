"""Runs calls through a real `Circuit`, as one worker whose calls take no time."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, field

from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy
from tripgate.simulation.calls import PROGRESS_EVERY, Calls, Progress, no_progress
from tripgate.simulation.outages import Outage

_PROBE = "probe"


@dataclass(slots=True)
class Trip:
    opened: float
    reason: str
    closed: float | None = None


@dataclass(slots=True)
class Replay:
    policy: Policy
    wasted: int = 0  # Reached the model and failed.
    skipped: int = 0
    needlessly_skipped: int = 0  # Would have been good.
    trips: list[Trip] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Recovery:
    mean_seconds: float
    unfinished: bool  # The calls ended first, so the mean is a lower bound.


def replay(calls: Calls, policy: Policy, progress: Progress = no_progress) -> Replay:
    circuit, result = Circuit.new(policy), Replay(policy)
    for index, (now, outcome) in enumerate(zip(calls.times, calls.outcomes, strict=True)):
        if not index % PROGRESS_EVERY:
            progress(index / len(calls.times))
        if circuit.state == "closed":
            if opening := circuit.record(now, circuit.generation, outcome):
                result.trips.append(Trip(now, opening.reason))
        else:
            circuit.advance(now)
            if not circuit.grant_probe(now, _PROBE, lease=1):
                result.skipped += 1
                result.needlessly_skipped += outcome == "good"
                continue
            transition = circuit.finish_probe(now, _PROBE, outcome)
            if transition and transition.state == "closed":
                result.trips[-1].closed = now
        result.wasted += outcome == "failed"
    return result


def recovery(trips: list[Trip], outages: list[Outage], last_call: float) -> Recovery | None:
    """The time from an outage's end until the circuit is closed, over the outages that it was open in."""
    delays, unfinished = [], False
    for outage in outages:
        if outage.end is None:
            continue
        before_end = bisect.bisect_left(trips, outage.end, key=lambda trip: trip.opened)
        if not before_end:
            continue
        closed = trips[before_end - 1].closed
        if closed is None:
            closed, unfinished = last_call, True
        if closed >= outage.start:
            delays.append(max(0, closed - outage.end))
    return Recovery(sum(delays) / len(delays), unfinished) if delays else None
