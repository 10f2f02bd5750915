"""Whole runs of an agent of the OpenAI Agents SDK.

Requires: temporalio-openai-agents
"""

import pytest
from agents import Agent, MultiProvider, Runner, function_tool, set_trace_processors
from agents.sandbox.memory.prompts import render_rollout_extraction_prompt
from openai import AsyncOpenAI
from pydantic import BaseModel
from temporalio import activity, workflow
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.openai_agents import ModelActivityParameters, OpenAIAgentsPlugin
from temporalio.openai_agents.workflow import activity_as_tool
from temporalio.plugin import SimplePlugin

from tests.stacks.agent_runs import (
    BROKEN,
    CHARGE,
    MODEL,
    SHIP,
    TIMEOUT,
    AgentRuns,
    Order,
    OwnCalls,
    activity_options,
    charge,
    ship,
)
from tests.stacks.stored_conversations import Conversations
from tests.stacks.support import GOOD, SORRY, unique

TOOLS = [function_tool(charge), function_tool(ship)]
activity.defn(ship)


class Sky(BaseModel):
    clear: bool


def saying(text):
    return [{"role": "user", "content": [{"type": "input_text", "text": text}]}]


async def output_of(agent, text="Order 7"):
    return (await Runner.run(agent, saying(text))).final_output


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        return await order.outcome_of(output_of(Agent("orders", model=MODEL, tools=TOOLS)))


@workflow.defn(sandboxed=False)
class WriteMemory:
    @workflow.run
    async def run(self) -> str:
        return await output_of(Agent("memory", model=MODEL, instructions=render_rollout_extraction_prompt()))


@workflow.defn(sandboxed=False)
class Ask:
    @workflow.run
    async def run(self, is_structured: bool) -> str:
        tools = [activity_as_tool(ship, start_to_close_timeout=TIMEOUT)]
        return str(
            await output_of(Agent("a", model=MODEL, tools=tools, output_type=Sky if is_structured else None))
        )


@workflow.defn(sandboxed=False)
class Talk:
    def __init__(self):
        WorkflowStream()

    @workflow.run
    async def run(self, text: str, link: dict, streams: bool) -> list:
        agent = Agent("support", model="stored", tools=TOOLS)
        if streams:
            result = Runner.run_streamed(agent, saying(text), **link)
            async for _ in result.stream_events():
                pass
        else:
            result = await Runner.run(agent, saying(text), **link)
        return [result.final_output, result.last_response_id]


class BothApis(MultiProvider):
    def get_model(self, name):
        client = AsyncOpenAI(max_retries=0)
        return MultiProvider(openai_client=client, openai_use_responses=name == "stored").get_model(name)


class TestOpenAIAgents(AgentRuns, OwnCalls):
    workflows = (TakeOrder, WriteMemory, Ask, Talk)
    repairs_broken_calls = True

    def plugins(self, attempts):
        set_trace_processors([])  # The default one posts to OpenAI.
        parameters = ModelActivityParameters(**activity_options(attempts), streaming_topic="events")
        return [OpenAIAgentsPlugin(parameters, BothApis())], [SimplePlugin("tools", activities=[ship])]

    async def test_a_broken_call_of_an_activity_tool_is_asked_again(self, agent, endpoint):
        endpoint.script = [BROKEN, SHIP]
        async with agent() as run:
            assert await run.ask(False, workflow=Ask) == GOOD

    async def test_silence_is_no_structured_output(self, agent, endpoint):
        endpoint.script = [SHIP, "", '{"clear": true}']
        async with agent() as run:
            assert await run.ask(True, workflow=Ask) == "clear=True"

    @pytest.mark.parametrize("streams", [False, True], ids=["whole", "streamed"])
    async def test_a_chain_of_responses_goes_on_after_each_fallback(self, agent, endpoint, streams):
        provider, last = Conversations(), None
        endpoint.answer = provider
        async with agent(on_noop="fallback", threshold=9, max_attempts=3) as run:
            for text, script, wanted in [
                ("Hello", [503] * 3, SORRY),
                ("Order 4711", [""], SORRY),
                ("Ship it", [BROKEN], SORRY),
                ("Well?", [503] * 3, SORRY),
                ("Charge it", [CHARGE, 503, 503, 503], GOOD),
                ("Which order?", [], GOOD),
            ]:
                provider.script = list(script)
                said, last = await run.ask(text, {"previous_response_id": last}, streams, workflow=Talk)
                assert said == wanted, text
        assert provider.times_heard("4711") == 1

    @pytest.mark.parametrize("on_noop", [None, "fallback"])
    async def test_a_stored_conversation_is_never_left_with_an_open_tool_call(self, agent, endpoint, on_noop):
        provider, link = Conversations(), {"conversation_id": f"conv_{unique()}"}
        endpoint.answer = provider
        async with agent(on_noop=on_noop, threshold=9, max_attempts=3) as run:
            for text, script, wanted in [
                ("Order 4711", [""], SORRY),
                ("Ship it", [BROKEN], GOOD),
                ("Charge it", [CHARGE, 503, 503, 503], GOOD),
                ("Which order?", [], GOOD),
            ]:
                provider.script = list(script)
                assert (await run.ask(text, link, False, workflow=Talk))[0] == wanted, text
        assert provider.times_heard("4711") == 1
