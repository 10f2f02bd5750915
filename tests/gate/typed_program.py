"""What a user's type checker sees: signatures survive, and mistakes are errors. `make lint` checks it."""

from datetime import timedelta
from typing import assert_type

from temporalio import activity, workflow

from tripgate import Gated, execute_gated, gate

timeout = timedelta(seconds=5)


@activity.defn
@gate("a", "b", fallback=len)
async def count(text: str) -> int:
    return 1


@activity.defn
@gate("a", "c", fallback=lambda text, times: [])
def repeat(text: str, times: int) -> list[str]:
    return [text] * times


class Activities:
    @activity.defn
    @gate("a", "d", fallback=bool)
    async def check(self, text: str) -> bool:
        return True


async def run() -> None:
    assert_type(await workflow.execute_activity(count, "x", start_to_close_timeout=timeout), int)
    assert_type(await execute_gated(count, "x", start_to_close_timeout=timeout), Gated[int])
    assert_type(await execute_gated(repeat, args=["x", 2], start_to_close_timeout=timeout), Gated[list[str]])
    assert_type((await execute_gated(Activities.check, "x", start_to_close_timeout=timeout)).value, bool)
    # Strict mode fails on an ignore that is not needed, so each of these must be an error.
    await count(1)  # type: ignore
    await execute_gated(count, 1, start_to_close_timeout=timeout)  # type: ignore
    await execute_gated(count, "x", start_to_close_timeout=5)  # type: ignore
    await execute_gated(count, "x", timeout=timeout)  # type: ignore
    gate("a", "b")  # type: ignore
