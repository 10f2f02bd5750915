"""Whole runs of Google GenAI's automatic function calling.

Requires: temporalio-google-genai
"""

from google import genai
from temporalio import workflow
from temporalio.google_genai import GoogleGenAIPlugin, TemporalAsyncClient

from tests.stacks.agent_runs import MODEL, AgentRuns, Order, charge, ship


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        async def run():
            models = TemporalAsyncClient(activity_config=order.options).models
            config = {"tools": [charge, ship]}
            return (await models.generate_content(model=MODEL, contents="Order 7", config=config)).text

        return await order.outcome_of(run())


class TestGoogleGenAI(AgentRuns):
    workflows = (TakeOrder,)

    def plugins(self, attempts):
        return [GoogleGenAIPlugin(genai.Client())], []
