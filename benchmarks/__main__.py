"""Runs the benchmarks, all of them or those named: `make bench ARGS="gate_time keys"`. Use an idle machine."""

import argparse
import importlib
import logging
import os
import platform

NAMES = ["gate_time", "throughput", "propagation", "traffic", "keys", "judging", "deciding", "pools"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    logging.getLogger("tripgate").setLevel(logging.ERROR)  # Hundreds of circuits open on purpose.
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in names:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {(benchmark.__doc__ or '').splitlines()[0]}\n", flush=True)
        benchmark.main()


if __name__ == "__main__":
    main()
