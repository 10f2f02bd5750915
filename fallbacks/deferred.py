"""Fallbacks for actions that have no safe substitute: fail, wait, or ask a person."""

from __future__ import annotations

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from temporalio import activity

from tripgate.circuits.policy import Duration, seconds
from tripgate.fallbacks.context import REFUSED, why
from tripgate.fallbacks.errors import Unavailable
from tripgate.fallbacks.values import result_of

NOTHING: Any = object()


def fail_fast() -> Callable[..., Awaitable[Any]]:
    """Raise `Unavailable`, which is not retried and carries `retry_after`."""

    async def unavailable(*_: Any) -> Any:
        raise Unavailable(why())

    return unavailable


def wait_for_recovery(*, max_wait: Duration | None = None) -> Callable[..., Awaitable[Any]]:
    """Make `execute_gated` sleep on a durable timer and call again, for up to `max_wait`."""
    plan = {"wait": "recovery", "max_wait": _limit(max_wait)}

    async def wait(*_: Any) -> Any:
        cause = why()
        raise Unavailable(
            cause, None if cause.reason == REFUSED else {**plan, "activity_id": activity.info().activity_id}
        )

    return wait


@dataclass(frozen=True)
class ReviewRequest:
    """Asks the gate to open a review."""

    detail: str | None
    meanwhile: Any
    max_wait: float | None


def human_review(
    *, show: Callable[..., object] | None = None, meanwhile: Any = NOTHING, max_wait: Duration | None = None
) -> Callable[..., Awaitable[Any]]:
    """Open a review for an operator. `execute_gated` waits for the answer, for up to `max_wait`.

    Args:
        show: Takes the activity's arguments and returns what the operator sees. It is stored unencrypted,
            so by default they see only a link to the calling workflow.
        meanwhile: Return this at once instead of waiting. `wait_for_review` gets the answer later.
    """
    limit = _limit(max_wait)
    if show is not None and not callable(show):
        raise TypeError("show must be a function that takes the activity's arguments")

    async def ask_a_person(*arguments: Any) -> ReviewRequest:
        return ReviewRequest(str(await result_of(show, *arguments)) if show else None, meanwhile, limit)

    if inspect.isfunction(show) or inspect.ismethod(show):
        # So that the gate refuses at start-up a `show` that does not fit the activity.
        ask_a_person.__signature__ = inspect.signature(show)  # type: ignore[attr-defined]
    return ask_a_person


def _limit(max_wait: Duration | None) -> float | None:
    return None if max_wait is None else seconds("max_wait", max_wait)
