from temporalio import activity

from tripgate import fallbacks, gate

calls = []


@activity.defn
@gate("installed", lambda query: activity.info().task_queue, fallback=fallbacks.raw_input())
async def rewrite(query: str) -> str:
    calls.append(query)
    return "rewritten" if len(calls) == 1 else ""
