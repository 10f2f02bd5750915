"""Finds a log's outages with hindsight, so that every policy's recovery is timed against the same ones."""

from __future__ import annotations

import bisect
import math
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tripgate.circuits.adaptive import EXCESS_LIMIT, LOWEST_NORMAL, degraded_rate
from tripgate.simulation.calls import Calls

_BLOCK_CALLS = 200
_SHORTEST_BLOCK = 25
_FEWEST_FAILURES = 6  # Fewer are a burst, such as one request that was tried again.
_COMPANY_SECONDS = 3600  # A caller is alone if no other called within this time.


@dataclass(frozen=True, slots=True)
class LoggedOutage:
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


def find_outages(calls: Calls, usual: float) -> list[LoggedOutage]:
    """The stretches that a degraded model explains far better than the usual miss rate, or one caller, does."""
    times = calls.times
    return [
        LoggedOutage(times[first], times[end] if end < len(times) else None)
        for first, end in _stretches(calls, range(len(times)), usual)
        if _is_outage(calls, range(first, end), usual)
    ]


def _is_outage(calls: Calls, stretch: range, usual: float) -> bool:
    failed = [index for index in stretch if calls.outcomes[index] == "failed"]
    if len(failed) < _FEWEST_FAILURES:
        return False
    if not (callers := calls.callers):
        return True
    suspect, most = Counter(callers[index] for index in failed).most_common(1)[0]
    since = bisect.bisect_left(calls.times, calls.times[failed[0]] - _COMPANY_SECONDS)
    if not suspect or all(callers[index] == suspect for index in range(since, stretch.stop)):
        return True
    others = (index for index in stretch if callers[index] != suspect)
    return len(failed) - most >= _FEWEST_FAILURES and any(_stretches(calls, others, usual))


def _stretches(calls: Calls, indexes: Iterable[int], usual: float) -> Iterator[tuple[int, int]]:
    """Each runs from its first failure to the first good call after its worst."""
    normal = min(0.5, max(LOWEST_NORMAL, usual))
    degraded = degraded_rate(normal)
    for_failure, for_good = math.log(degraded / normal), math.log((1 - degraded) / (1 - normal))
    score = peak = 0.0
    first, end = 0, len(calls.times)
    for index in indexes:
        if (outcome := calls.outcomes[index]) == "failed":
            first = first if score else index
            score += for_failure
            if score > peak:
                peak, end = score, len(calls.times)
        elif outcome == "good" and score:
            score += for_good
            end = min(end, index)
            if score <= max(0, peak - EXCESS_LIMIT):
                if peak >= EXCESS_LIMIT:
                    yield first, end
                score = peak = 0.0
    if peak >= EXCESS_LIMIT:
        yield first, end
