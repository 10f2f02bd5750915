"""What no gate may do to an agent's run, in any framework. Each test has the same run with no gate as its control.

A test file subclasses `AgentRuns`. Its agent has the tools `charge` and `ship`, and asks the model `MODEL`.
"""

from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta

import pytest
from temporalio.client import Client
from temporalio.common import RetryPolicy

from tests.stacks.cloud_models import ToolCall
from tests.stacks.support import GOOD, SORRY, unique, working
from tests.support.waiting import until
from tripgate import Circuits, Policy, TripgatePlugin, fallbacks, gate, watch_fallbacks

MODEL = "gemini-2.5-a"
CHARGE, SHIP = ToolCall("charge", {"order": "7"}), ToolCall("ship", {"order": "7"})
BROKEN = replace(SHIP, is_broken=True)
BOTH = ["charge", "ship"]
TIMEOUT = timedelta(seconds=60)

_tools_run = []


async def charge(order: str) -> str:
    """Takes the money."""
    _tools_run.append("charge")
    return "charged"


async def ship(order: str) -> str:
    """Sends the goods."""
    _tools_run.append("ship")
    return "shipped"


@dataclass
class Order:
    is_watched: bool
    attempts: int
    may_be_silent: bool = False  # For a framework whose text output cannot be empty.

    @property
    def options(self):
        return activity_options(self.attempts)

    async def outcome_of(self, running):
        """In the workflow: the agent's last words, and the reason for the fallback that ended its run."""
        if not self.is_watched:
            return [await running or "", None]
        with watch_fallbacks() as watch:
            said = await running
        return [said or "", watch.ending and watch.ending.reason]


@dataclass
class Outcome:
    said: str
    tools: list[str] = field(default_factory=list)
    reason: str | None = None
    requests: int = field(default=0, compare=False)


SHIPPED = Outcome(GOOD, BOTH)


def activity_options(attempts=0):
    retry = RetryPolicy(timedelta(milliseconds=10), maximum_attempts=attempts)
    return {"start_to_close_timeout": TIMEOUT, "retry_policy": retry}


def until_told(slip, then):
    """A model that makes the same slip for as long as it gets the same request."""
    first = []

    def turn(request):
        first[:] = first or [request]
        return slip if request == first[0] else then.pop(0)

    return turn


class AgentRuns:
    workflows = ()  # The first takes an `Order`. Any second makes the framework call the model for itself.
    action = MODEL
    repairs_broken_calls = False  # With no gate.
    repairs_blank_turns = False

    def plugins(self, attempts):
        """The framework's plugins for the client, and those for the worker."""
        raise NotImplementedError

    def gated_by(self, models):
        return TripgatePlugin(models=models)

    @pytest.fixture
    def agent(self, temporal, endpoint):
        @asynccontextmanager
        async def agent(*, is_gated=True, attempts=0, threshold=3, **options):
            name, (for_client, for_worker) = unique(), self.plugins(attempts)
            sorry, policy = fallbacks.constant(SORRY), Policy(threshold=threshold)
            ours = self.gated_by(gate(name, fallback=sorry, policy=policy, **options))
            client = await Client.connect(temporal.address, plugins=[*for_client, *[ours] * is_gated])

            async def run(*script, then=GOOD, **order):
                endpoint.script, endpoint.answer, endpoint.requests = list(script), then, []
                _tools_run.clear()
                said, reason = await ask(Order(is_gated, attempts, **order))
                return Outcome(said, list(_tools_run), reason, len(endpoint.requests))

            async with working(client, *self.workflows, plugins=for_worker) as ask:
                run.ask, run.circuits, run.names = ask, Circuits(client), (name, self.action)
                yield run

        return agent

    async def test_one_slip_is_counted_and_the_order_ships(self, agent):
        slips = [("", CHARGE, SHIP), (CHARGE, BROKEN, SHIP)]
        async with agent(is_gated=False) as run:
            controls = [await run(*script) == SHIPPED for script in slips]
        assert controls == [self.repairs_blank_turns, self.repairs_broken_calls]
        async with agent(threshold=1, max_attempts=3) as run:
            for script in slips:
                outcome = await run(*script)
                assert (outcome, outcome.requests) == (SHIPPED, 4)

            async def counted():
                status = await run.circuits.get(*run.names)
                return status.calls.failed == 2 and status

            assert (await until(counted)).state == "closed"

    @pytest.mark.parametrize("attempts", [0, 1], ids=["with_retries", "with_no_retries"])
    async def test_a_slip_that_only_the_framework_can_mend_reaches_it(self, agent, attempts):
        outcomes = {}
        for is_gated in (False, True):
            async with agent(is_gated=is_gated, attempts=attempts, threshold=9) as run:
                outcomes[is_gated] = [
                    await run(then=until_told("", [CHARGE, SHIP, GOOD])),
                    await run(CHARGE, then=until_told(BROKEN, [SHIP, GOOD])),
                ]
        repaired = [self.repairs_blank_turns, self.repairs_broken_calls]
        assert [outcome == SHIPPED for outcome in outcomes[False]] == repaired
        assert [outcome.said for outcome in outcomes[True]] == [GOOD if it else SORRY for it in repaired]

    async def test_a_model_that_keeps_slipping_ends_in_the_fallback_and_opens_its_circuit(self, agent):
        async with agent(threshold=2, max_attempts=3) as run:
            blank, broken, skipped = await run(then=""), await run(then=BROKEN), await run()
        assert (blank, blank.requests) == (Outcome(SORRY, [], "inference_text_output_empty"), 3)
        assert broken == Outcome(SORRY, [], "inference_tool_call_broken")
        assert broken.requests in (3, 4)  # One more where the gate asks again before the framework does.
        assert (skipped, skipped.requests) == (Outcome(SORRY, [], "circuit_open"), 0)

    async def test_an_explicit_on_noop_holds(self, agent):
        async with agent(on_noop="fallback") as run:
            outcome = await run(CHARGE, BROKEN, SHIP)
        assert (outcome, outcome.requests) == (Outcome(SORRY, ["charge"], "inference_tool_call_broken"), 2)

    async def test_silence_after_a_tool_is_an_answer(self, agent):
        for is_gated in (False, True):
            async with agent(is_gated=is_gated, threshold=1, on_noop="fallback") as run:
                outcome = await run(CHARGE, "", may_be_silent=True)
                assert (outcome, outcome.requests) == (Outcome("", ["charge"]), 2)
                assert await run(CHARGE, SHIP) == SHIPPED

    async def test_silence_before_any_tool_is_a_no_op(self, agent):
        async with agent() as run:
            assert await run(then="", may_be_silent=True) == Outcome(SORRY, [], "inference_text_output_empty")


class OwnCalls:
    """For a framework that calls the model for itself."""

    async def test_the_frameworks_own_calls_pass_an_open_circuit(self, agent, endpoint):
        memories = []
        for is_gated in (False, True):
            async with agent(is_gated=is_gated, threshold=1) as run:
                if is_gated:
                    assert [(await run(then="")).said, (await run()).reason] == [SORRY, "circuit_open"]
                endpoint.answer = "They talked."
                memories.append(await run.ask(workflow=self.workflows[1]))
        assert all("They talked." in memory and SORRY not in memory for memory in memories), memories
