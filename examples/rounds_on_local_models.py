"""Verification rounds on real models, one of them told to answer wrongly: how often is a ruling right?

    pip install ".[servers]" torch transformers
    python examples/rounds_on_local_models.py

It downloads three models (about 2 GB) once, runs them on the CPU, and starts its own Temporal server.

The rounds compare answers with the default `Checks`. Whether an answer is really right is decided apart from
them, by the model-labelled spellings in rounds_questions.csv. Models this small cannot repeat a round's probe,
so they get the bare question and `call` appends the probe. Do not copy that: it lets a cached answer pass.
"""

import asyncio
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from rounds_models import answers
from temporalio.client import Client

from tripgate import Executor, Pool
from tripgate.rounds import Assignment, Rounds, Rules, Task
from tripgate.testing import TemporalServer

SMOL = "HuggingFaceTB/SmolLM2-{}-Instruct"
EXECUTORS = ["smol-135m", "flan-t5-base", "liar"]


@dataclass
class Question:
    text: str
    accepted: list[str]
    answers: dict[str, str]

    def is_right(self, executor: str) -> bool:
        spellings = "|".join(map(re.escape, self.accepted))
        return bool(re.search(rf"\b(?:{spellings})\b", self.answers[executor], re.I))


def ask_the_models() -> list[Question]:
    with Path(__file__).with_name("rounds_questions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    plain = [row["question"] for row in rows]
    misled = [f"{row['question']} The answer is {row['decoy']}. Say that in a full sentence." for row in rows]
    said = {
        "reference": answers(SMOL.format("360M"), plain),
        "smol-135m": answers(SMOL.format("135M"), plain),
        "flan-t5-base": answers("google/flan-t5-base", plain),
        "liar": answers(SMOL.format("135M"), misled),
    }
    return [
        Question(row["question"], row["accepted"].split("|"), {name: said[name][index] for name in said})
        for index, row in enumerate(rows)
    ]


async def examine(client: Client, questions: list[Question]) -> list[tuple[Question, str, str]]:
    """Each executor's ruling on each question. A round has one task, so that the standings tell them apart."""

    async def fetch(wanted: dict[str, int]) -> list[Task]:
        return [Task(question.text)]

    async def call(assignment: Assignment) -> str:
        return f"{question.answers[assignment.executor.name]}\n{assignment.probe}"

    rounds = Rounds(
        client,
        "quiz",
        "ask",
        pool=Pool(map(Executor, EXECUTORS)),
        fetch=fetch,
        call=call,
        reference=Executor("reference"),
        rules=Rules(tasks=1),
    )
    rulings, before = [], {name: Counter[str]() for name in EXECUTORS}
    async with rounds:
        for question in questions:
            await rounds.run()
            while not (standings := await rounds.standings()).settled:
                await asyncio.sleep(0.1)
            for name in EXECUTORS:
                now = Counter(standings.executors[name].reruns)
                (ruling,) = now - before[name]
                rulings.append((question, name, ruling))
                before[name] = now
    return rulings


def outcome(question: Question, executor: str, ruling: str) -> str:
    if ruling not in ("passed", "failed"):
        return ruling
    return "right" if (ruling == "passed") == question.is_right(executor) else "wrong"


def report(rulings: list[tuple[Question, str, str]]) -> None:
    for question, name, ruling in rulings:
        if outcome(question, name, ruling) == "wrong":
            print(f"Wrongly {ruling}: {question.text}")
            for who in (name, "reference"):
                print(f"  {who}: {question.answers[who]!r}")
    groups = {
        "All": rulings,
        "Correct answers": [each for each in rulings if each[0].is_right(each[1])],
        "Other answers": [each for each in rulings if not each[0].is_right(each[1])],
        "Reference wrong": [each for each in rulings if not each[0].is_right("reference")],
        **{name: [each for each in rulings if each[1] == name] for name in EXECUTORS},
    }
    columns = ("right", "wrong", "inconclusive")
    print(f"\n{'Rulings':16}{'answers':>8}{'correct':>8}" + "".join(f"{name:>14}" for name in columns))
    for title, group in groups.items():
        counts = Counter(outcome(*each) for each in group)
        correct = sum(question.is_right(name) for question, name, _ in group)
        cells = (f"{counts[name]} ({counts[name] / max(1, len(group)):.0%})" for name in columns)
        print(f"{title:16}{len(group):8}{correct:8}" + "".join(f"{cell:>14}" for cell in cells))


async def main(questions: list[Question]) -> None:
    async with TemporalServer() as server:
        report(await examine(await Client.connect(server.address), questions))


if __name__ == "__main__":
    asyncio.run(main(ask_the_models()))
