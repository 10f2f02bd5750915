"""Policies on a real log that shows no outage: as it is, and with outages laid over it.

`python -m benchmarks.real_traffic TRACE.csv MINUTES.txt`. The trace is `lora_request_trace.csv` of GenTD26
(alibaba/clusterdata), or a part of it. The second file has the lengths of real incidents, one to a line.
Calls take no time here.
"""

from __future__ import annotations

import argparse
import csv
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.deciding import heading, row
from tripgate.circuits.callers import FailingCallers
from tripgate.circuits.machine import Circuit, Outcome
from tripgate.circuits.policy import Policy

OUTAGES = 6
OUTCOMES: dict[str, Outcome] = {"SUCCEED": "good", "FAILED": "failed"}
BASELINE = Policy(5, 86400, 60)  # The defaults of pybreaker.
POLICIES = [
    ("pybreaker's rule: 5 in a row, 60 s", BASELINE, False),
    ("`Policy()`", Policy(), False),
    ("`Policy.adaptive()`", Policy.adaptive(), False),
    ("`Policy.adaptive()` with callers", Policy.adaptive(), True),
]


@dataclass(frozen=True, slots=True)
class Call:
    at: float
    outcome: Outcome
    caller: str
    in_outage: bool = False


@dataclass(slots=True)
class Score:
    trips: int = 0
    wasted: int = 0  # Failed calls that reached the model during an outage.
    denied: int = 0  # Good calls that were skipped.


def read(path: Path) -> list[Call]:
    with path.open(newline="") as file:
        calls = [
            Call(
                datetime.fromisoformat(line["gmt_create"]).replace(tzinfo=UTC).timestamp(),
                OUTCOMES.get(line["predict_status"], "neutral"),
                line["groupId"],
            )
            for line in csv.DictReader(file)
        ]
    return sorted(calls, key=lambda call: call.at)


def score(calls: Sequence[Call], policy: Policy, with_callers: bool) -> Score:
    circuit, result = Circuit.new(policy), Score()
    failing = FailingCallers(circuit)
    for call in calls:
        caller = call.caller if with_callers else ""
        circuit.note_caller(call.at, caller)
        circuit.advance(call.at)
        is_probe = circuit.state != "closed"
        if failing.wait_of(call.at, caller) or (is_probe and not circuit.grant_probe(call.at, "probe", 1)):
            circuit.skipped += is_probe
            result.denied += call.outcome == "good"
            continue
        if caller:
            failing.record(call.at, caller, call.outcome)
        if not is_probe:
            result.trips += bool(circuit.record(call.at, circuit.generation, call.outcome, caller=caller))
        elif circuit.finish_probe(call.at, "probe", call.outcome) and call.outcome == "good":
            failing.forget()
        result.wasted += call.in_outage and call.outcome == "failed"
    return result


def with_outages(calls: Sequence[Call], lengths: Sequence[float], share: float, seed: int) -> list[Call]:
    """Each starts at a random call, and fails `share` of the calls in it."""
    chance = random.Random(seed)
    spans = [(began := chance.choice(calls).at, began + chance.choice(lengths)) for _ in range(OUTAGES)]
    return [
        replace(call, outcome="failed" if chance.random() < share else call.outcome, in_outage=True)
        if any(began <= call.at < ended for began, ended in spans)
        else call
        for call in calls
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    parser.add_argument("minutes", type=Path)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    calls, real = read(options.trace), [60 * float(each) for each in options.minutes.read_text().split()]
    kinds = {
        "Real lengths": (real, 1.0),
        "Blips of 1 to 5 minutes": ([60, 120, 180, 240, 300], 1.0),
        "Half failing": (real, 0.5),
    }
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    traces = [[with_outages(calls, *kind, seed) for seed in seeds] for kind in kinds.values()]
    print(f"{len(calls):,} calls. With outages: calls wasted plus good calls skipped, to pybreaker's rule.")
    heading("Policy", "False trips", "Good calls skipped", *kinds)
    baseline: list[int] = []
    for name, policy, with_callers in POLICIES:
        scores = [[score(trace, policy, with_callers) for trace in kind] for kind in traces]
        costs = [sum(each.wasted + each.denied for each in kind) for kind in scores]
        baseline, plain = baseline or costs, score(calls, policy, with_callers)
        ratios = [f"{cost / base:.2f}" for cost, base in zip(costs, baseline, strict=True)]
        row(name, str(plain.trips), str(plain.denied), *ratios)
    never = [
        sum(call.in_outage and call.outcome == "failed" for trace in kind for call in trace)
        for kind in traces
    ]
    row("No breaker", "0", "0", *(f"{cost / base:.2f}" for cost, base in zip(never, baseline, strict=True)))


if __name__ == "__main__":
    main()
