"""Finds a log's outages with hindsight, so that every policy's recovery is timed against the same ones."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

from tripgate.circuits.adaptive import EXCESS_LIMIT, LOWEST_NORMAL, degraded_rate
from tripgate.simulation.calls import Calls

_BLOCK_CALLS = 200
_SHORTEST_BLOCK = 25


@dataclass(frozen=True, slots=True)
class Outage:
    start: float
    end: float | None  # The first good call after it, if the log has one.


def usual_miss_rate(calls: Calls) -> float:
    """The miss rate of the good stretches: those that only chance sets apart from the best tenth."""
    failed = [outcome == "failed" for outcome in calls.outcomes if outcome != "neutral"]
    # A short log still needs several blocks, or its outage would pass for its usual rate.
    size = min(_BLOCK_CALLS, max(_SHORTEST_BLOCK, len(failed) // 8))
    count = max(1, len(failed) // size)
    blocks = [failed[len(failed) * i // count : len(failed) * (i + 1) // count] for i in range(count)]
    rates = sorted(sum(block) / max(1, len(block)) for block in blocks)
    low = rates[count // 10]
    chance = 5 * math.sqrt(max(low, LOWEST_NORMAL) / size)
    return statistics.fmean(rate for rate in rates if rate <= low + chance)


def find_outages(calls: Calls, usual: float) -> list[Outage]:
    """The stretches that a degraded model explains far better than the usual miss rate does."""
    normal = min(0.5, max(LOWEST_NORMAL, usual))
    degraded = degraded_rate(normal)
    for_failure, for_good = math.log(degraded / normal), math.log((1 - degraded) / (1 - normal))
    outages = []
    score = peak = start = 0.0
    end = None
    for at, outcome in zip(calls.times, calls.outcomes, strict=True):
        if outcome == "failed":
            start = start if score else at
            score += for_failure
            if score > peak:
                peak, end = score, None
        elif outcome == "good" and score:
            score += for_good
            end = at if end is None else end
            if score <= max(0, peak - EXCESS_LIMIT):
                if peak >= EXCESS_LIMIT:
                    outages.append(Outage(start, end))
                score = peak = 0.0
    if peak >= EXCESS_LIMIT:
        outages.append(Outage(start, end))
    return outages
