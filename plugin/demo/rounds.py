"""Seven scripted endpoints, three of them bad, under ordinary gated traffic before and after some rounds."""

from __future__ import annotations

import asyncio
import json
import random
import re
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from datetime import timedelta

import typer
from rich.text import Text
from temporalio import workflow

from tripgate import Executor, Gated, Pool, Pools, execute_gated, fallbacks
from tripgate.activities.integrations.chat import Chat
from tripgate.activities.integrations.inference import Endpoint, inference_activity
from tripgate.circuits.keys import CircuitKey
from tripgate.demo.stage import TASK_QUEUE, Stage, stage
from tripgate.rounds import Assignment, Rounds, Rules, Standings, Task
from tripgate.routing.rounds.protocol import scoreboard_id
from tripgate.routing.rounds.wording import executor_rows, round_in_words
from tripgate.terminal import console, fail, plain, print_table
from tripgate.testing import ScriptedModel

_KEY = CircuitKey("math", "add")
_HONEST = [f"honest-{number}" for number in range(1, 5)]
_NAMES = [*_HONEST, "wrong", "cached", "slow"]
_RULES = Rules(tasks=8, deadline=2, alpha=0.5, publish_every=1)
_ROUNDS = 3
_MOST_ROUNDS = 8
_CALLS = 70
_CALLS_AT_ONCE = 10
_SETTLE_SECONDS = 60


@workflow.defn
class Sums:
    @workflow.run
    async def run(self, questions: list[str]) -> list[Gated[str]]:
        slots = asyncio.Semaphore(_CALLS_AT_ONCE)

        async def ask(question: str) -> Gated[str]:
            async with slots:
                return await execute_gated("add", question, start_to_close_timeout=timedelta(seconds=30))

        return list(await asyncio.gather(*map(ask, questions)))


def _question() -> str:
    return f"What is {random.randrange(100, 500)} + {random.randrange(100, 500)}?"


def _sum(prompt: str) -> int:
    return sum(map(int, re.findall(r"\d+", prompt.splitlines()[0])))


def _script(name: str, over: threading.Event) -> Callable[[str], str]:
    def answer(prompt: str) -> str:
        if name == "cached":
            return "The sum is 42."
        if name == "slow":
            over.wait(10)
        code = prompt.split()[-1] if "\n" in prompt else ""
        return f"The sum is {_sum(prompt) + (name == 'wrong')}.\n{code}"

    return answer


def _fetch(wanted: dict[str, int]) -> list[Task]:
    """Half of the tasks come with their answer."""
    questions = [_question() for _ in range(sum(wanted.values()))]
    return [Task(q, known=f"The sum is {_sum(q)}." if n % 2 else None) for n, q in enumerate(questions)]


async def show_rounds(as_json: bool) -> None:
    over = threading.Event()
    async with stage() as on:
        with ExitStack() as stack:
            models = {name: stack.enter_context(ScriptedModel(_script(name, over))) for name in _NAMES}
            stack.callback(over.set)
            pool = Pool(map(Executor, _NAMES), try_timeout=_RULES.deadline)
            endpoints = {name: Endpoint(model.base_url, name) for name, model in models.items()}
            add = inference_activity(
                *_KEY.names, endpoint=endpoints, pool=pool, fallback=fallbacks.raw_input(), name="add"
            )
            chats = {name: Chat(model.base_url, name, None, {}) for name, model in models.items()}

            async def call(assignment: Assignment) -> object:
                messages = [{"role": "user", "content": assignment.prompt}]
                return await chats[assignment.executor.name].complete(messages, stream=False)

            # Loading the client takes a second, which would be counted against the first executors.
            await chats["honest-1"].complete([{"role": "user", "content": _question()}], stream=False)
            rounds = Rounds(
                on.client, *_KEY.names, pool=pool, fetch=_fetch, call=call, reference="honest-1", rules=_RULES
            )
            async with on.worker([Sums], [add]), rounds:
                await _RoundsStory(on, rounds, models, quiet=as_json).tell()
                if not as_json:
                    await on.stay_up(
                        scoreboard_id(_KEY), "The scoreboard", f"rounds show {' '.join(_KEY.names)}"
                    )


class _RoundsStory:
    """Every figure comes from a workflow's result, the scoreboard, the pool or an endpoint's own log."""

    def __init__(self, on: Stage, rounds: Rounds, models: dict[str, ScriptedModel], *, quiet: bool) -> None:
        self._stage = on
        self._rounds = rounds
        self._models = models
        self._quiet = quiet

    async def tell(self) -> None:
        self._say(
            Text.assemble(("Tripgate", "bold"), " on a real Temporal server, with seven scripted endpoints.")
        )
        self._say("wrong is off by one, cached repeats an old answer, and slow takes ten seconds.")
        self._step("1. Ordinary traffic", "the gate notices slow, but wrong answers look fine")
        before = await self._traffic("before")

        self._step(
            "2. Rounds", f"{_RULES.tasks} tasks each for 3 primaries and 2 auditors, alpha {_RULES.alpha}"
        )
        for number in range(1, _MOST_ROUNDS + 1):
            standings = await self._rounds.run()
            self._say(plain(f"   round {number}: {round_in_words(standings.recent[-1])}"))
            if standings.rounds >= _ROUNDS:  # On a stalled machine, a round may have had no answer in time.
                break
        standings = await self._settled()
        if not self._quiet:
            console.print()
            print_table(executor_rows(standings))

        self._step("3. Ordinary traffic again", "the weights are now part of the pool's reputations")
        after = await self._traffic("after")
        pool = await Pools(self._stage.client).get(*_KEY.names)
        self._say(
            Text(f"\n   {'EXECUTOR':10}{'REPUTATION':>10}{'CALLS BEFORE':>14}{'CALLS AFTER':>13}", "bold")
        )
        for name in _NAMES:
            row = f"   {name:10}{pool.executors[name].reputation:10.0f}{before[name]:14}{after[name]:13}"
            self._say(Text(row, "green" if name in _HONEST else "red"))
        self._say("")
        if self._quiet:
            result = {
                "weights": standings.weights,
                "rounds": standings.rounds,
                "reputations": {name: executor.reputation for name, executor in pool.executors.items()},
                "traffic": {"before": before, "after": after},
            }
            typer.echo(json.dumps(result, indent=2))

    async def _traffic(self, label: str) -> dict[str, int]:
        """The calls that each endpoint received."""
        questions, earlier = [_question() for _ in range(_CALLS)], self._received()
        results = await self._stage.client.execute_workflow(
            Sums.run, questions, id=f"sums-{label}", task_queue=TASK_QUEUE
        )
        wrong = sum(it.value != f"The sum is {_sum(q)}." for q, it in zip(questions, results, strict=True))
        self._say(Text.assemble(f"   {_CALLS} gated calls, ", (f"{wrong} answered wrongly", "bold")))
        received = self._received() - earlier
        return {name: received[name] for name in _NAMES}

    def _received(self) -> Counter[str]:
        return Counter({name: len(model.calls) for name, model in self._models.items()})

    async def _settled(self) -> Standings:
        for _ in range(_SETTLE_SECONDS * 10):
            if (standings := await self._rounds.standings()).settled:
                await asyncio.sleep(0.5)  # For the pool to tell the worker.
                return standings
            await asyncio.sleep(0.1)
        fail(f"The reruns did not finish in {_SETTLE_SECONDS} s")

    def _step(self, title: str, explanation: str) -> None:
        self._say(Text.assemble("\n", (title, "bold"), f": {explanation}"))

    def _say(self, text: Text | str) -> None:
        if not self._quiet:
            console.print(text)
