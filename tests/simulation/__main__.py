"""Runs the fleet's protocol on a virtual clock, once for each seed, and checks the guarantees."""

import argparse
import functools
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.simulation import report, seeds
from tests.simulation.checks import violations


def first_complaints(workers, seed):
    found = violations(seeds.run(seeds.plan_for(seed, workers)))
    return {check: text.partition("\n")[0] for _, check, text in reversed(found)}


def show(seed, workers, *, whole):
    plan = seeds.plan_for(seed, workers)
    record = seeds.run(plan)
    complaints = report.complaints(record, str(plan), whole=whole)
    print(complaints or "\n".join([str(plan), *(report.trace(record) if whole else []), "No complaints."]))
    return bool(complaints)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, help="how many seeds to run (default: 5000, or 1 with --seed)")
    parser.add_argument("--seed", type=int, help="the seed to run, or to start from")
    parser.add_argument("--workers", type=int, help="the fleet's size (default: each seed's own)")
    parser.add_argument("--trace", action="store_true", help="print the whole trace")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to run seeds in")
    options = parser.parse_args()
    if options.seed is not None and not options.seeds:
        return show(options.seed, options.workers, whole=options.trace)
    first, began = options.seed or 0, time.monotonic()
    numbers, failed, checks = range(first, first + (options.seeds or 5000)), [], Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(functools.partial(first_complaints, options.workers), numbers)
        for seed, found in zip(numbers, results, strict=True):
            if found:
                failed.append(seed)
                checks.update(list(found))
                print(seeds.plan_for(seed, options.workers))
                print(*(f"    {check}: {text}" for check, text in found.items()), sep="\n", flush=True)
    if failed:
        show(failed[0], options.workers, whole=options.trace)
    print(
        f"{len(failed)} of {len(numbers)} seeds failed in {time.monotonic() - began:.0f} s",
        dict(checks) or "",
    )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
