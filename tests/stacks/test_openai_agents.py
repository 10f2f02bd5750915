"""The recipe, in an environment of its own. tests/integrations has the deeper tests.

Requires: temporalio-openai-agents
"""

from temporalio import workflow

with workflow.unsafe.imports_passed_through():
    from agents import Agent, Runner, set_trace_processors

    from tests.stacks.support import DOWN, GOOD, SORRY, working


@workflow.defn
class Ask:
    @workflow.run
    async def run(self, model: str) -> str:
        question = [{"role": "user", "content": [{"type": "input_text", "text": "hello"}]}]
        return (await Runner.run(Agent("support", model=model), question)).final_output


async def test_the_recipe_ends_the_agent_with_the_fallback(recipe, model):
    set_trace_processors([])  # The default one posts to OpenAI.
    page = await recipe("openai-agents")
    async with working(page.client, Ask) as ask:
        assert await ask("a") == GOOD
        for model.answer in ("", DOWN, ""):
            assert await ask("a") == SORRY
        model.answer = GOOD
        assert [await ask("a"), await ask("b")] == [SORRY, GOOD]
    assert len(model.calls) == 11  # Each failure took three requests, and the open circuit none.
