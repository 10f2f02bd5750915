"""The recipe, beside the full package. tests/integrations has the deeper tests.

Requires: pydantic-ai[temporal]
"""

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from pydantic_ai import Agent
    from pydantic_ai.durable_exec.temporal import AgentPlugin, TemporalDurability

    from tests.stacks.support import DOWN, GOOD, SHARING_TESTS, SORRY, working

AGENTS = {}


@workflow.defn
class Ask:
    @workflow.run
    async def run(self) -> str:
        return (await AGENTS["support"].run("hello")).output


async def test_the_recipe_ends_the_agent_with_the_fallback(recipe, model):
    page = await recipe("pydantic-ai")
    agent = AGENTS["support"] = Agent(page.model, name="support", capabilities=[TemporalDurability()])
    async with working(page.client, Ask, plugins=[AgentPlugin(agent)], workflow_runner=SHARING_TESTS) as ask:
        assert await ask() == GOOD
        for model.answer in ("", DOWN, "", GOOD):
            assert await ask() == SORRY
    assert len(model.calls) == 10  # Each failure took three requests, and the open circuit none.
