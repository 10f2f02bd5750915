"""Whole runs of a Deep Agent.

Requires: temporalio-deepagents langchain-openai
"""

import deepagents
from langchain.agents.middleware import SummarizationMiddleware
from langchain_core.messages import AIMessage, HumanMessage
from langchain_openai import ChatOpenAI
from temporalio import workflow
from temporalio.deepagents import DeepAgentsPlugin, TemporalModel

from tests.stacks.agent_runs import MODEL, AgentRuns, Order, OwnCalls, activity_options, charge, ship


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        async def run():
            agent = deepagents.create_deep_agent(model=MODEL, tools=[charge, ship])
            return (await agent.ainvoke({"messages": [("user", "Order 7")]}))["messages"][-1].text

        return await order.outcome_of(run())


@workflow.defn(sandboxed=False)
class Summarise:
    @workflow.run
    async def run(self) -> str:
        middleware = SummarizationMiddleware(
            TemporalModel(model=MODEL),
            trigger=("messages", 2),
            keep=("messages", 1),
            summary_prompt="In one line, please: {messages}",
        )
        history = [HumanMessage("one"), AIMessage("two"), HumanMessage("three")]
        return str(await middleware.abefore_model({"messages": history}, None))


class TestDeepAgents(AgentRuns, OwnCalls):
    workflows = (TakeOrder, Summarise)

    def plugins(self, attempts):
        theirs = DeepAgentsPlugin(
            model_provider=lambda name: ChatOpenAI(model=name, max_retries=0),
            model_activity_options=activity_options(attempts),
        )
        return [theirs], []
