"""The long run: `make chaos ARGS="--seed 7 --rounds 4"`. Every other round goes without Redis.

First the simulation's model of Temporal is compared with the real server. Last, 80 workers go through a trip
and a recovery, with Redis and without. `--rounds 0` runs only these two.
"""

import argparse
import asyncio
import random
import shutil
import sys
import tempfile
from pathlib import Path

from tests.chaos import conformance, crowd
from tests.chaos.checker import transitions, violations
from tests.chaos.faults import FAULTS, REDIS_FAULTS
from tests.chaos.run import run


def check_the_model():
    print("The simulation's model of Temporal, against the real server", flush=True)
    real = asyncio.run(conformance.on_the_server())
    if found := conformance.differences(real, conformance.on_the_model()):
        sys.exit("\n".join(found))
    print(f"  {len(real)} observations agree")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--only", nargs="+", choices=[fault.__name__ for fault in FAULTS + REDIS_FAULTS])
    options = parser.parse_args()
    if not options.only:
        check_the_model()
    for seed in range(options.seed, options.seed + options.rounds):
        redis, folder = seed % 2 == 0, Path(tempfile.mkdtemp(prefix="tripgate-chaos-"))
        faults = [
            each
            for each in FAULTS + REDIS_FAULTS * redis
            if not options.only or each.__name__ in options.only
        ]
        random.Random(seed).shuffle(faults)
        print(f"Seed {seed}, {'with' if redis else 'without'} Redis; logs in {folder}", flush=True)
        record = asyncio.run(
            run(
                folder,
                seed,
                faults,
                redis=redis,
                announce=lambda fault: print(" ", fault.__name__, flush=True),
            )
        )
        found = violations(record)
        print(
            f"  {len(record.gate_calls):,} calls, {len(transitions(record))} transitions, "
            f"{record.runs} workflow runs, {len(found)} violations"
        )
        if found:
            sys.exit("\n".join(found))
        shutil.rmtree(folder)
    for redis in () if options.only else (True, False):
        print(f"{crowd.WORKERS} workers, {'with' if redis else 'without'} Redis", flush=True)
        print(f"  {asyncio.run(crowd.run(redis=redis)):,} calls; probes and counts are exact")


main()
