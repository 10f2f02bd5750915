"""The main demo: a model goes blank, and its circuit opens, probes and closes."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Callable
from datetime import timedelta

from rich.text import Text
from temporalio import workflow
from temporalio.client import WorkflowFailureError
from temporalio.common import RetryPolicy

from tripgate import Circuits, Endpoint, Gated, Policy, execute_gated, fallbacks, inference_activity
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status
from tripgate.demo.stage import TASK_QUEUE, Stage, heading, stage
from tripgate.terminal import console, fail, plain

_KEY = CircuitKey("search", "rewrite")
_POLICY = Policy(threshold=3, cooldown=3)
_SYSTEM = "Rewrite the user's search query to be clear and complete. Answer with the query alone."
_REWRITES = {
    "py sort dict": "sort a Python dictionary",
    "k8s oom": "Kubernetes pod out of memory",
    "git undo": "undo the last Git commit",
    "pg slow join": "speed up a PostgreSQL join",
}
_COLOURS = {"closed": "green", "open": "red", "half-open": "yellow"}
_PAUSE_SECONDS = 0.15
_TRANSITION_SECONDS = 30


@workflow.defn
class Search:
    @workflow.run
    async def run(self, activity: str, query: str) -> Gated[str]:
        return await execute_gated(
            activity,
            query,
            start_to_close_timeout=timedelta(minutes=2),
            retry_policy=RetryPolicy(maximum_attempts=1),
        )


async def show_lifecycle(own: Endpoint | None) -> None:
    async with stage() as on:
        scripted = Endpoint(on.model.base_url, "scripted")
        activities = [
            inference_activity(
                _KEY.component,
                _KEY.action,
                endpoint=endpoint,
                fallback=fallbacks.raw_input(),
                expect="rewrite",
                policy=_POLICY,
                system=_SYSTEM,
                name=name,
            )
            # Nobody can order a real model to go blank, so the outage is always the scripted one's.
            for name, endpoint in (("rewrite", own or scripted), ("rewrite-in-outage", scripted))
        ]
        async with on.worker([Search], activities):
            await _LifecycleStory(on, own).tell()
            await on.stay_up(_KEY.workflow_id, command=f"show {_KEY.component} {_KEY.action}")


class _LifecycleStory:
    """Every row is printed from a workflow's result, and every transition from the circuit's status."""

    def __init__(self, on: Stage, own: Endpoint | None) -> None:
        self._stage = on
        self._own = own
        self._circuits = Circuits(on.client)
        self._queries = itertools.cycle(_REWRITES)
        self._query = ""  # The latest.
        self._results: list[Gated[str]] = []
        self._blank = False

    async def tell(self) -> None:
        self._introduce()
        heading("1. Healthy", "the model rewrites each query")
        console.print(f"{'':16}{'circuit':11}{'verdict':9}query -> answer", style="dim")
        self._set_model(blank=False)
        for _ in range(2):
            self._require_answer(await self._call_and_show())

        heading("2. No-op", "the model goes blank, but still answers 200 OK")
        self._set_model(blank=True)
        for _ in range(_POLICY.threshold):
            await self._call_and_show()
        await self._transition("open")

        heading("3. Open", "calls get the fallback at once, and cost nothing")
        probe = await self._call_until_admitted()
        heading("4. Failed probe", "after the cooldown, one call tests the model")
        self._show(probe)
        await self._transition("open")

        self._set_model(blank=False)
        probe = await self._call_until_admitted()
        heading("5. Good probe", "the model is back")
        self._require_answer(self._show(probe))
        await self._transition("closed")

        heading("6. Closed", "calls reach the model again")
        await self._call_and_show()
        await self._sum_up()

    def _introduce(self) -> None:
        console.print(
            Text.assemble(("Tripgate", "bold"), " on a real Temporal server. Each call is a workflow.")
        )
        console.print(
            f"A model rewrites search queries. {_POLICY.threshold} empty answers in a row open its circuit.\n"
            f"A fallback then keeps the query as typed, and a probe goes out every {_POLICY.cooldown:g} s."
        )
        if self._own:
            console.print(plain(f"Healthy calls go to {self._own.model} at {self._own.base_url}."))
            console.print("The outage in steps 2 to 4 is staged by a scripted model, not by yours.")
        else:
            console.print("The model is scripted. To use your own, pass --base-url and --model.")

    def _set_model(self, *, blank: bool) -> None:
        self._blank = blank
        self._stage.model.answer = "" if blank else _REWRITES.__getitem__

    async def _call(self) -> Gated[str]:
        await asyncio.sleep(_PAUSE_SECONDS)
        self._query = next(self._queries)
        try:
            result = await self._stage.client.execute_workflow(
                Search.run,
                args=["rewrite-in-outage" if self._blank else "rewrite", self._query],
                id=f"search-{len(self._results) + 1}",
                task_queue=TASK_QUEUE,
            )
        except WorkflowFailureError as error:
            cause = str(error.cause.__cause__ or error.cause)
            hint = " Name its key's variable with --api-key-env." if "wants an API key" in cause else ""
            called = self._own.base_url if self._own and not self._blank else "the scripted model"
            fail(f"The call to {called} failed: {cause.rstrip('.')}.{hint}")
        self._results.append(result)
        return result

    async def _call_and_show(self) -> Gated[str]:
        return self._show(await self._call())

    async def _call_until_admitted(self) -> Gated[str]:
        first = len(self._results) + 1
        with console.status("") as status:
            while (result := await self._call()).skipped:
                count = len(self._results) - first + 1
                status.update(f"{count} skipped, next probe in {result.retry_after or 0:.1f} s")
        if (last := len(self._results) - 1) >= first:
            calls = f"calls {first}-{last}" if last > first else f"call {last}"
            self._row(calls, "open", Text("skipped", "cyan"), Text("fallback, without calling the model"))
        return result

    def _show(self, result: Gated[str]) -> Gated[str]:
        verdict = Text("usable", "green")
        answer = Text.assemble((f"{self._query} -> ", "dim"), plain(" ".join(result.value.split())))
        if result.degraded:
            verdict = Text(
                "skipped" if result.skipped else "refused" if result.reason == "refused" else "no-op"
            )
            verdict.stylize("red")
            answer.append(" (fallback)")
        self._row(f"call {len(self._results)}", result.state, verdict, answer)
        return result

    def _row(self, calls: str, state: str, verdict: Text, answer: Text) -> None:
        verdict.align("left", 9)
        row = Text.assemble((f"   {calls:13}", "dim"), (f"{state:11}", _COLOURS[state]), verdict, answer)
        console.print(row, no_wrap=True, overflow="ellipsis")

    def _require_answer(self, result: Gated[str]) -> None:
        if result.degraded:
            fail(f"The model gave no usable answer ({result.reason}), and the demo needs a healthy one.")

    async def _status(self, holds: Callable[[Status], bool]) -> Status:
        async with asyncio.timeout(_TRANSITION_SECONDS):
            while not holds(status := await self._circuits.get(_KEY.component, _KEY.action)):
                await asyncio.sleep(0.02)
        return status

    async def _transition(self, state: str) -> None:
        status = await self._status(lambda status: status.state == state)
        console.print(
            Text.assemble(
                (f"   circuit {status.state}", f"bold {_COLOURS[state]}"), plain(f": {status.reason}")
            )
        )

    async def _sum_up(self) -> None:
        saved = sum(result.skipped for result in self._results)
        wasted = sum(result.degraded for result in self._results) - saved
        status = await self._status(lambda status: status.calls.skipped >= saved)  # Skips are reported late.
        console.print(
            Text.assemble(
                ("\nCalls saved: ", "bold"),
                (str(saved), "bold green"),
                f". The blank model was called {wasted} times.\n",
                f"All {len(self._results)} workflows finished with an answer.\n",
                ("Tokens saved: ", "bold"),
                (f"about {status.cost.saved.tokens:,}", "bold green"),
                f", an estimate from the {status.cost.wasted.tokens:,} that the blank answers wasted.\n",
            )
        )
