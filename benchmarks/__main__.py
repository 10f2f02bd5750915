"""Runs the benchmarks, all of them or those named: `make bench ARGS="gate_time keys"`. Use an idle machine."""

import argparse
import importlib
import os
import platform

from benchmarks.logs import QUIET, quieten

NAMES = [
    "twin",
    "gate_time",
    "throughput",
    "propagation",
    "storm",
    "traffic",
    "actions",
    "keys",
    "judging",
    "deciding",
    "pools",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    parser.add_argument(
        "--logs", action="store_true", help="show the log lines of Python and of the SDK's core"
    )
    options = parser.parse_args()
    names = options.names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    if not options.logs:
        os.environ[QUIET] = "1"
    quieten()
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in names:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {(benchmark.__doc__ or '').splitlines()[0]}\n", flush=True)
        benchmark.main()


if __name__ == "__main__":
    main()
