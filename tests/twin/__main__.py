"""Checks many seeds: `make twin`. `ARGS="--seed 7 --trouble hung"` repeats one."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.twin.promises import broken
from tests.twin.setups import TROUBLES, setup_for
from tests.twin.traffic import run


def check(setup):
    return broken(setup, run(setup, gated=True), run(setup, gated=False))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="for each kind of trouble")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--trouble", choices=TROUBLES)
    options = parser.parse_args()
    seeds = range(options.seeds) if options.seed is None else [options.seed]
    troubles = [options.trouble] if options.trouble else TROUBLES
    setups = [setup_for(trouble, seed) for trouble in troubles for seed in seeds]
    failed = Counter()
    with ProcessPoolExecutor() as processes:
        for setup, found in zip(setups, processes.map(check, setups), strict=True):
            failed.update({f"{setup.trouble}, {each.partition(':')[0]}" for each in found})
            if found:
                print(setup, *found[:3], sep="\n  ", flush=True)
    print(
        f"{len(setups)} setups", *(f"{name}: broken in {count}" for name, count in failed.items()), sep="\n"
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
