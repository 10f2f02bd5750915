"""Thread pools on the virtual clock. A function that would block returns a coroutine, which nothing can stop."""

import asyncio
import inspect
from concurrent.futures import Future, ThreadPoolExecutor
from unittest import mock


def virtual_threads():
    """While this is in force, every thread pool has a thread free."""
    return mock.patch.object(ThreadPoolExecutor, "submit", _submit)


def _submit(_, function, /, *arguments):
    future = Future()
    future.set_running_or_notify_cancel()

    async def run():
        try:
            result = function(*arguments)
            future.set_result(await result if inspect.isawaitable(result) else result)
        except Exception as error:
            future.set_exception(error)

    asyncio.get_running_loop().create_task(run())
    return future
