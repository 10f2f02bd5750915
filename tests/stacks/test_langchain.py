"""The recipe for an activity of the user's own that calls LangChain.

Requires: langchain-openai
"""

from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy

with workflow.unsafe.imports_passed_through():
    from tests.stacks.support import DOWN, GOOD, SORRY, working


@workflow.defn
class Ask:
    @workflow.run
    async def run(self, model: str) -> str:
        return await workflow.execute_activity(
            "reply",
            args=["hello", model],
            start_to_close_timeout=timedelta(seconds=60),
            retry_policy=RetryPolicy(timedelta(milliseconds=10)),
        )


async def test_the_recipe_falls_back_on_a_blank_answer_and_on_an_outage(recipe, model):
    page = await recipe("langchain")
    async with working(page.client, Ask, activities=[page.reply]) as ask:
        assert await ask("a") == GOOD
        for model.answer in ("", DOWN, "", GOOD):
            assert await ask("a") == SORRY
    assert len(model.calls) == 6  # The outage took three attempts, and the open circuit no request.
