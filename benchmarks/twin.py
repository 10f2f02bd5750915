"""The real gate beside the same seeded traffic with no gate, on a virtual clock. Each figure is gated to ungated."""

import statistics
from concurrent.futures import ProcessPoolExecutor

from benchmarks.bench import table
from tests.twin.setups import TROUBLES, Setup, setup_for
from tests.twin.traffic import Side, run

SEEDS = range(100)


def both_sides(setup: Setup) -> tuple[Side, Side]:
    return run(setup, gated=True), run(setup, gated=False)


def ratios(pairs: list[tuple[Side, Side]]) -> list[float]:
    gated, twins = zip(*pairs, strict=True)
    calls = [both for ours, theirs in pairs for both in zip(ours.calls, theirs.calls, strict=True)]
    answered = [(ours, theirs) for ours, theirs in calls if ours.answered and theirs.answered]
    return [
        sum(side.answers for side in gated) / sum(side.answers for side in twins),
        sum(side.paid for side in gated) / sum(side.paid for side in twins),
        statistics.mean(ours.took for ours, _ in answered) / statistics.mean(it.took for _, it in answered),
        statistics.median(ours.took for ours, _ in calls) / statistics.median(it.took for _, it in calls),
    ]


def main() -> None:
    rows = []
    with ProcessPoolExecutor() as processes:
        for trouble in TROUBLES:
            pairs = list(processes.map(both_sides, [setup_for(trouble, seed) for seed in SEEDS]))
            rows.append([trouble, *(f"{each:.3f}" for each in ratios(pairs))])
    table(["trouble", "answers", "calls paid for", "mean time to answer", "median time to any end"], rows)
