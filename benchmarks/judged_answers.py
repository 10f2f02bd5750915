"""The rounds' comparison on answers that people judged, and what a model adds where it cannot tell.

`python -m benchmarks.judged_answers PAIRS.jsonl [--url URL --model NAME]`. Each line of the file, which may be
gzipped, has `question`, `known`, `answer` and `correct`.
"""

from __future__ import annotations

import argparse
import gzip
import json
import random
from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.bench import table
from tripgate import Endpoint
from tripgate.rounds import CANNOT_TELL, Checks, ModelChecks, Rules, Task

Pair = dict[str, Any]
VERDICTS = ("same", "different", "cannot tell")


def verdict(checks: Checks, pair: Pair) -> str:
    agreement = checks.agreement(Task(pair["question"]), pair["answer"], pair["known"])
    if agreement is CANNOT_TELL:
        return "cannot tell"
    return "same" if agreement >= Rules().agreement else "different"


def report(checks: Checks, pairs: list[Pair]) -> None:
    rows = []
    for title, correct in (("right", True), ("wrong", False)):
        counts = Counter(verdict(checks, pair) for pair in pairs if pair["correct"] is correct)
        total = counts.total()
        rows.append([title, str(total), *(f"{counts[name] / max(1, total):.1%}" for name in VERDICTS)])
    table(["answers", "count", *VERDICTS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path)
    parser.add_argument("--url", help="an OpenAI-compatible endpoint, for ModelChecks")
    parser.add_argument("--model")
    parser.add_argument("--sample", type=int, default=60, help="how many undecided pairs the model gets")
    arguments = parser.parse_args()
    with (gzip.open if arguments.pairs.suffix == ".gz" else open)(arguments.pairs, "rt") as file:
        pairs = [json.loads(line) for line in file]
    report(Checks(), pairs)
    if arguments.url:
        undecided = [pair for pair in pairs if verdict(Checks(), pair) == "cannot tell"]
        endpoint = Endpoint(arguments.url, arguments.model, options={"temperature": 0, "max_tokens": 5})
        print(f"\n{arguments.model}, on a sample of the {len(undecided):,} undecided pairs:")
        report(ModelChecks(endpoint, timeout=120), random.Random(1).sample(undecided, arguments.sample))


if __name__ == "__main__":
    main()
