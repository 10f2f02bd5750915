"""The pool demo: one of three executors goes blank, and its traffic moves away and comes back."""

from __future__ import annotations

import asyncio
from collections import Counter
from contextlib import ExitStack
from datetime import timedelta

from rich.text import Text
from temporalio import workflow

from tripgate import Circuits, Endpoint, Gated, execute_gated, fallbacks, inference_activity
from tripgate.circuits.keys import CircuitKey
from tripgate.demo.stage import TASK_QUEUE, Stage, heading, stage
from tripgate.routing.pool import DEFAULT_POLICY
from tripgate.terminal import console, fail, plain
from tripgate.testing import ScriptedModel

_NAMES = ("gpu-a", "gpu-b", "gpu-c")
_FAILING = "gpu-c"
_KEY = CircuitKey("chat", "answer", _FAILING)
_ANSWER = "A usable answer."
_BATCH = 24
_MOST_BATCHES = 20
_COLUMN = 21


@workflow.defn
class CallBatch:
    @workflow.run
    async def run(self, size: int) -> list[Gated[str]]:
        timeout = timedelta(minutes=1)
        return [await execute_gated("answer", "Hello", start_to_close_timeout=timeout) for _ in range(size)]


async def show_pool() -> None:
    with ExitStack() as stack:
        models = {name: stack.enter_context(ScriptedModel(_ANSWER)) for name in _NAMES}
        answer = inference_activity(
            _KEY.component,
            _KEY.action,
            endpoint={name: Endpoint(model.base_url, name) for name, model in models.items()},
            fallback=fallbacks.constant("Please try again later."),
            name="answer",
        )
        async with stage() as on, on.worker([CallBatch], [answer]):
            await _PoolStory(on, models).tell()
            await on.stay_up(_KEY.workflow_id, f"{_FAILING}'s circuit")


class _PoolStory:
    """Calls are counted at the models, and answers in the workflows' results."""

    def __init__(self, on: Stage, models: dict[str, ScriptedModel]) -> None:
        self._stage = on
        self._models = models
        self._circuits = Circuits(on.client)
        self._results: list[Gated[str]] = []
        self._missed = 0

    async def tell(self) -> None:
        console.print(
            Text.assemble(("Tripgate", "bold"), " on a real Temporal server, with scripted models.")
        )
        console.print("One activity is routed among three equal executors, by the default rules.")
        console.print("Each # is a call that was answered, and each x one that came back empty.")

        heading("1. Healthy", "the executors share the traffic")
        console.print(" " * 17 + "".join(name.ljust(_COLUMN) for name in _NAMES).rstrip(), style="dim")
        await self._batch()

        heading("2. Failing", f"{_FAILING} goes blank, and its calls move on to another executor")
        self._models[_FAILING].answer = ""
        await self._batches_until("open", "excluded", "red")

        heading("3. Excluded", f"{_FAILING} gets no calls")
        await self._batch()

        heading("4. Probe", f"{_FAILING} is repaired, and one call tests it")
        self._models[_FAILING].answer = _ANSWER
        minutes = DEFAULT_POLICY.cooldown / 60
        await self._circuits.probe(_KEY.component, _KEY.action, executor=_FAILING, by="the demo")
        console.print(
            f"   The demo cuts the {minutes:g}-minute wait short, as `tripgate probe` does.",
            style="dim",
        )
        await self._batches_until("closed", "restored", "green")

        heading("5. Restored", f"the traffic is back on {_FAILING}")
        await self._batch()
        fell_back = sum(result.degraded for result in self._results)
        console.print(
            f"\n{len(self._results)} calls, and {fell_back} got the fallback. "
            f"{_FAILING} was called {self._missed} times while it was blank.\n"
        )

    async def _batch(self) -> None:
        before = {name: len(model.calls) for name, model in self._models.items()}
        first = len(self._results) + 1
        results = await self._stage.client.execute_workflow(
            CallBatch.run, _BATCH, id=f"batch-{first}", task_queue=TASK_QUEUE
        )
        self._results += results
        answered = Counter(result.executor for result in results)
        row = Text(f"   calls {first}-{len(self._results)}".ljust(17))
        for name, model in self._models.items():
            missed = len(model.calls) - before[name] - answered[name]
            self._missed += missed if name == _FAILING else 0
            bar = Text.assemble(
                f"{answered[name] + missed:<3}", ("#" * answered[name], "green"), ("x" * missed, "red")
            )
            row += bar + " " * max(1, _COLUMN - len(bar))
        row.rstrip()
        console.print(row, soft_wrap=True)

    async def _batches_until(self, state: str, word: str, colour: str) -> None:
        for _ in range(_MOST_BATCHES):
            await self._batch()
            for _ in range(20):  # The worker acts on what it saw before its report has reached Temporal.
                status = await self._circuits.get(_KEY.component, _KEY.action, executor=_FAILING)
                if status.state == state:
                    console.print(
                        Text.assemble(
                            (f"   {_FAILING} {word}", f"bold {colour}"), plain(f": {status.reason}")
                        )
                    )
                    return
                await asyncio.sleep(0.05)
        fail(f"{_FAILING} was not {word} in {_MOST_BATCHES * _BATCH} calls")
