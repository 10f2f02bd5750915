"""Whole runs of a Strands agent.

Requires: temporalio-strands-agents
"""

from functools import partial

from botocore.config import Config
from pydantic import BaseModel
from strands import tool
from strands.agent.conversation_manager.compression.context_compression import generate_summary
from strands.models import BedrockModel
from temporalio import workflow
from temporalio.strands_agents import StrandsPlugin, TemporalAgent

from tests.stacks.agent_runs import CHARGE, MODEL, AgentRuns, Order, OwnCalls, activity_options, charge, ship
from tests.stacks.cloud_models import ToolCall


class Sky(BaseModel):
    clear: bool


def agent_with(options, **more):
    return TemporalAgent(
        model=MODEL, tools=[tool(charge), tool(ship)], callback_handler=None, **options, **more
    )


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        async def run():
            return str(await agent_with(order.options).invoke_async("Order 7")).strip()

        return await order.outcome_of(run())


@workflow.defn(sandboxed=False)
class Summarise:
    @workflow.run
    async def run(self) -> str:
        agent = agent_with(activity_options())
        summary = await generate_summary([{"role": "user", "content": [{"text": "Hello"}]}], agent.model)
        return f"{summary} {await agent.invoke_async('Please summarize this conversation.')}"


@workflow.defn(sandboxed=False)
class Forecast:
    @workflow.run
    async def run(self) -> bool:
        agent = agent_with(activity_options(attempts=1), structured_output_model=Sky)
        return (await agent.invoke_async("Hello")).structured_output.clear


class TestStrands(AgentRuns, OwnCalls):
    workflows = (TakeOrder, Summarise, Forecast)
    repairs_broken_calls = True

    def plugins(self, attempts):
        config = Config(retries={"max_attempts": 0})
        return [
            StrandsPlugin(models={MODEL: partial(BedrockModel, model_id=MODEL, boto_client_config=config)})
        ], []

    async def test_strands_gets_to_force_a_structured_output_after_silence(self, agent, endpoint):
        for is_gated in (False, True):
            endpoint.script = [CHARGE, "", ToolCall("Sky", {"clear": True})]
            async with agent(is_gated=is_gated) as run:
                assert await run.ask(workflow=Forecast) is True
