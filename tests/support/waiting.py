import asyncio
import inspect


async def until(condition, seconds=45):
    """Wait until a function, sync or async, returns something true, and return that."""
    pause = 0.02  # It grows, because asking is most of the work in a long wait.
    async with asyncio.timeout(seconds):
        while True:
            result = condition()
            if result := (await result if inspect.isawaitable(result) else result):
                return result
            await asyncio.sleep(pause)
            pause = min(1.4 * pause, 0.3)
