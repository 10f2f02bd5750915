"""The recipe for an activity of the user's own that calls LiteLLM.

Requires: litellm[proxy]
"""

from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy

with workflow.unsafe.imports_passed_through():
    from tests.stacks.support import DOWN, GOOD, SORRY, blank_from, models_asked, working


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


async def test_the_recipe_tries_the_backup_model_and_then_the_text(recipe, model):
    page = await recipe("litellm")
    async with working(page.client, Ask, activities=[page.reply]) as ask:
        assert await ask("openai/a") == GOOD
        blank_from(model, "a")
        assert await ask("openai/a") == GOOD
        model.answer = ""
        assert await ask("openai/a") == SORRY
        assert models_asked(model) == ["a", "a", "gpt-5-mini", "a", "gpt-5-mini"]

        model.answer = lambda _: DOWN if models_asked(model)[-1] == "b" else GOOD
        model.calls.clear()
        assert await ask("openai/b") == GOOD
        assert models_asked(model) == ["b", "b", "b", "gpt-5-mini"]  # One request for each attempt.
