"""Policies on a real log that shows no outage: as it is, and with outages laid over it.

`python -m benchmarks.real_traffic TRACE.csv MINUTES.txt`. The trace is `lora_request_trace.csv` of GenTD26
(alibaba/clusterdata), or a part of it. The second file has the lengths of real incidents, one to a line.
The replay is that of `tripgate simulate`. Calls take no time unless `--durations` is given.
"""

from __future__ import annotations

import argparse
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.deciding import heading, row
from tripgate.circuits.policy import Policy
from tripgate.simulation.calls import Calls
from tripgate.simulation.logs.columns import Columns
from tripgate.simulation.logs.reader import LogOptions, read_log
from tripgate.simulation.replay import Replay, replay

OUTAGES = 6
BASELINE = Policy(5, 86400, 60)  # The defaults of pybreaker.
POLICIES = [
    ("pybreaker's rule: 5 in a row, 60 s", BASELINE, False),
    ("`Policy()`", Policy(), False),
    ("`Policy.adaptive()`", Policy.adaptive(), False),
    ("`Policy.adaptive()` with callers", Policy.adaptive(), True),
]


@dataclass(frozen=True, slots=True)
class Trace:
    calls: Calls
    wasteful: list[int]  # The calls that fail in an outage, if they reach the model.

    def cost(self, policy: Policy, with_callers: bool) -> int:
        result = run(self.calls, policy, with_callers)
        return result.needlessly_skipped + sum(not result.was_skipped[index] for index in self.wasteful)


def run(calls: Calls, policy: Policy, with_callers: bool) -> Replay:
    return replay(calls if with_callers else replace(calls, callers=None), policy)


def with_outages(calls: Calls, lengths: Sequence[float], share: float, seed: int) -> Trace:
    """Each starts at a random call, and fails `share` of the calls in it."""
    chance, outcomes = random.Random(seed), calls.outcomes.copy()
    spans = [(began := chance.choice(calls.times), began + chance.choice(lengths)) for _ in range(OUTAGES)]
    during = [
        index for index, at in enumerate(calls.times) if any(began <= at < ended for began, ended in spans)
    ]
    for index in during:
        if chance.random() < share:
            outcomes[index] = "failed"
    return Trace(
        replace(calls, outcomes=outcomes), [index for index in during if outcomes[index] == "failed"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    parser.add_argument("minutes", type=Path)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--durations", action="store_true")
    options = parser.parse_args()
    columns = Columns(duration=None if options.durations else "")
    (calls,) = read_log(options.trace, LogOptions(columns)).circuits
    real = [60 * float(each) for each in options.minutes.read_text().split()]
    kinds = {
        "Real lengths": (real, 1.0),
        "Blips of 1 to 5 minutes": ([60, 120, 180, 240, 300], 1.0),
        "Half failing": (real, 0.5),
    }
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    traces = [[with_outages(calls, *kind, seed) for seed in seeds] for kind in kinds.values()]
    print(
        f"{len(calls.times):,} calls. With outages: calls wasted plus good calls skipped, to pybreaker's rule."
    )
    heading("Policy", "False trips", "Good calls skipped", *kinds)
    baseline: list[int] = []
    for name, policy, with_callers in POLICIES:
        costs = [sum(trace.cost(policy, with_callers) for trace in kind) for kind in traces]
        baseline, plain = baseline or costs, run(calls, policy, with_callers)
        ratios = [f"{cost / base:.2f}" for cost, base in zip(costs, baseline, strict=True)]
        row(name, str(len(plain.trips)), str(plain.needlessly_skipped), *ratios)
    never = [sum(len(trace.wasteful) for trace in kind) for kind in traces]
    row("No breaker", "0", "0", *(f"{cost / base:.2f}" for cost, base in zip(never, baseline, strict=True)))


if __name__ == "__main__":
    main()
