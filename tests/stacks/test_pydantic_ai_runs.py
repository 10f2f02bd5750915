"""Whole runs of a pydantic-ai agent.

Requires: pydantic-ai[temporal]
"""

from dataclasses import dataclass

from openai import AsyncOpenAI
from pydantic_ai import Agent, ModelRequest
from pydantic_ai.capabilities import AbstractCapability, ProcessHistory
from pydantic_ai.durable_exec.temporal import AgentPlugin, PydanticAIPlugin, TemporalDurability
from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
from pydantic_ai.providers.openai import OpenAIProvider
from temporalio import workflow

from tests.stacks.agent_runs import (
    BROKEN,
    CHARGE,
    MODEL,
    SHIP,
    SHIPPED,
    AgentRuns,
    Order,
    Outcome,
    OwnCalls,
    activity_options,
    charge,
    ship,
)
from tests.stacks.stored_conversations import Conversations
from tests.stacks.support import GOOD, SORRY, unique

AGENTS, SUMMARIES = {}, []


@dataclass
class Summarising(AbstractCapability):
    async def compact_history(self, ctx, request):
        own = request.conversation_request
        asking = [*request.messages, ModelRequest.user_text_prompt("Sum it up.")]
        SUMMARIES.append((await own.model.request(asking, own.settings, own.parameters)).text)


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        async def run():
            return (await AGENTS["quiet" if order.may_be_silent else "plain"].run("Order 7")).output

        return await order.outcome_of(run())


@workflow.defn(sandboxed=False)
class Compact:
    @workflow.run
    async def run(self) -> str:
        history = (await AGENTS["compacting"].run("Hello")).all_messages()
        await AGENTS["compacting"].compact_history(history)
        return SUMMARIES.pop()


@workflow.defn(sandboxed=False)
class Ask:
    @workflow.run
    async def run(self, name: str, words: str = "Hello", settings: dict | None = None) -> list:
        history = [ModelRequest.user_text_prompt("Earlier")] if name == "rewriting" else None
        options = {"output_type": str | None} if words == "File it" else {}
        result = await AGENTS[name].run(words, model_settings=settings, message_history=history, **options)
        return [result.output, result.response.provider_response_id]


def rewritten(messages):
    return [ModelRequest(parts=message.parts) for message in messages]


class TestPydanticAI(AgentRuns, OwnCalls):
    workflows = (TakeOrder, Compact, Ask)
    action = f"openai:{MODEL}"
    repairs_broken_calls = repairs_blank_turns = True

    def plugins(self, attempts):
        provider = OpenAIProvider(openai_client=AsyncOpenAI(max_retries=0))
        for name, model, capabilities, options in [
            ("plain", OpenAIChatModel, [], {}),
            ("quiet", OpenAIChatModel, [], {"output_type": str | None}),
            ("strict", OpenAIChatModel, [], {"retries": {"tools": 0, "output": 0}}),
            ("compacting", OpenAIChatModel, [Summarising()], {}),
            ("rewriting", OpenAIChatModel, [ProcessHistory(rewritten)], {}),
            ("stored", OpenAIResponsesModel, [], {}),
        ]:
            capabilities.append(TemporalDurability(activity_config=activity_options(attempts)))
            AGENTS[name] = Agent(
                model(MODEL, provider=provider),
                name=name,
                tools=[charge, ship],
                capabilities=capabilities,
                **options,
            )
        return [PydanticAIPlugin()], [AgentPlugin(agent) for agent in AGENTS.values()]

    async def test_slips_past_the_frameworks_own_retries_are_asked_again(self, agent, endpoint):
        async with agent() as run:
            assert await run("", CHARGE, "", SHIP) == SHIPPED
            endpoint.script = ["", BROKEN]
            assert (await run.ask("strict", workflow=Ask))[0] == GOOD
            assert await run(CHARGE, then="") == Outcome(SORRY, ["charge"], "inference_text_output_empty")

    async def test_silence_that_only_the_run_allows_is_an_answer_and_opens_nothing(self, agent, endpoint):
        async with agent(threshold=1) as run:
            for _ in range(2):
                endpoint.script = [CHARGE, ""]
                assert (await run.ask("plain", "File it", workflow=Ask))[0] is None

    async def test_a_turn_whose_history_was_rewritten_is_still_gated(self, agent, endpoint):
        endpoint.answer = ""
        async with agent(on_noop="fallback") as run:
            assert (await run.ask("rewriting", workflow=Ask))[0] == SORRY

    async def test_a_stored_conversation_goes_on(self, agent, endpoint):
        provider = endpoint.answer = Conversations()
        async with agent(on_noop="fallback", threshold=9, max_attempts=3) as run:
            provider.script = [""]
            said, last = await run.ask("stored", "Order 4711", workflow=Ask)
            assert said == SORRY
            for script in ([BROKEN], [CHARGE, 503, 503, 503], []):
                provider.script = list(script)
                said, last = await run.ask(
                    "stored", "More", {"openai_previous_response_id": last}, workflow=Ask
                )
            assert (said, provider.times_heard("4711")) == (GOOD, 1)
            kept = {"openai_conversation_id": f"conv_{unique()}"}
            for script in ([BROKEN], [CHARGE, 503, 503, 503], []):
                provider.script = list(script)
                assert (await run.ask("stored", "More", kept, workflow=Ask))[0] == GOOD
