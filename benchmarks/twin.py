"""The real gate beside the same seeded traffic with no gate, on a virtual clock. Each figure is gated to ungated."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from benchmarks.bench import table
from tests.twin.setups import TROUBLES, Setup, setup_for
from tests.twin.traffic import Side, run

SEEDS = range(50)


def three_sides(setup: Setup) -> tuple[Side, Side, Side]:
    """With no gate, with a fallback alone, and with a second model before the fallback."""
    alone = replace(
        setup, adaptive=True, pool=None, fallback="own" if setup.fallback == "own" else "constant"
    )
    backed = replace(alone, pool=setup.pool) if setup.pool else replace(alone, fallback="other model")
    return run(setup, gated=False), run(alone, gated=True), run(backed, gated=True)


def ratios(gated: tuple[Side, ...], twins: tuple[Side, ...]) -> list[str]:
    ours, theirs = ([call for side in sides for call in side.calls] for sides in (gated, twins))
    figures = [
        sum(side.answers for side in gated) / sum(side.answers for side in twins),
        sum(side.paid for side in gated) / sum(side.paid for side in twins),
        statistics.mean(call.took for call in ours) / statistics.mean(call.took for call in theirs),
    ]
    return [f"{each:.3f}" for each in figures]


def main() -> None:
    rows = []
    with ProcessPoolExecutor() as processes:
        for trouble in TROUBLES:
            sides = processes.map(three_sides, [setup_for(trouble, seed) for seed in SEEDS])
            twins, alone, backed = zip(*sides, strict=True)
            rows.append([trouble, *ratios(alone, twins), *ratios(backed, twins)])
    figures = ["answers", "calls paid for", "time to answer"]
    table(["trouble", *figures, f"with a second model: {figures[0]}", *figures[1:]], rows)
