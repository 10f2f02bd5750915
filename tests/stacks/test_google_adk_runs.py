"""Whole runs of an ADK agent.

Requires: temporalio-google-adk
"""

from google.adk import Agent
from google.adk.agents import LoopAgent
from google.adk.apps.llm_event_summarizer import LlmEventSummarizer
from google.adk.events import Event
from google.adk.runners import InMemoryRunner
from google.adk.tools import exit_loop
from google.genai import types
from temporalio import workflow
from temporalio.google_adk import GoogleAdkPlugin, TemporalModel

from tests.stacks.agent_runs import MODEL, AgentRuns, Order, OwnCalls, charge, ship
from tests.stacks.support import SORRY


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        async def run():
            model = TemporalModel(MODEL, activity_config=order.options)
            agent = Agent(name="orders", model=model, tools=[charge, ship], output_key="said")
            events = await InMemoryRunner(agent=agent).run_debug("Order 7", quiet=True)
            return events[-1].actions.state_delta.get("said")

        return await order.outcome_of(run())


@workflow.defn(sandboxed=False)
class Compact:
    @workflow.run
    async def run(self) -> str:
        events = [Event(author="user", content=types.UserContent("Hello"))]
        compacted = await LlmEventSummarizer(TemporalModel(MODEL)).maybe_summarize_events(events=events)
        return compacted.actions.compaction.compacted_content.parts[0].text


@workflow.defn(sandboxed=False)
class Refine:
    @workflow.run
    async def run(self) -> list:
        critic = Agent(name="critic", model=TemporalModel(MODEL), tools=[exit_loop])
        runner = InMemoryRunner(agent=LoopAgent(name="loop", sub_agents=[critic], max_iterations=10))
        events = await runner.run_debug("Hello", quiet=True)
        return [text for event in events if (text := event.content.parts[0].text)]


class TestGoogleAdk(AgentRuns, OwnCalls):
    workflows = (TakeOrder, Compact, Refine)

    def plugins(self, attempts):
        return [GoogleAdkPlugin()], []

    async def test_a_fallback_ends_a_loop(self, agent, endpoint):
        endpoint.answer = ""
        async with agent(on_noop="fallback") as run:
            assert await run.ask(workflow=Refine) == [SORRY]
