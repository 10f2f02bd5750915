from datetime import timedelta

from temporalio import workflow

from tripgate import Prompt, execute_gated

with workflow.unsafe.imports_passed_through():
    from activities import rewrite


@workflow.defn
class Search:
    @workflow.run
    async def run(self, prompt: Prompt) -> list[tuple[str, bool]]:
        timeout = timedelta(seconds=30)
        results = [
            await execute_gated(rewrite, prompt.text, start_to_close_timeout=timeout) for _ in range(5)
        ]
        return [(result.value, result.skipped) for result in results]
