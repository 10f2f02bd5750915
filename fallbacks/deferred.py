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
    """Make `execute_gated` sleep on a durable timer and call again, for up to `max_wait`.

    It calls again when the cooldown ends, and at least every 11 minutes. Outside pools, fresh calls probe before
    requests that have already failed. Waiters that return in a crowd queue at the provider's rate limit.

    It gives up with `Unavailable`:

    - after `max_wait`, or on a refusal;
    - when the request has failed three times on a closed circuit, not counting any rate limit, a first quick error
      under the adaptive rule, or its first ten overloads and connection errors;
    - without `max_wait`, after failing four probes, if no fresh call has come for six of the longest cooldowns.
    """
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
    """Open a review for an operator. `execute_gated` waits for the answer, and `execute_activity` raises `Unavailable`.

    Answer with `tripgate resolve`, `Circuits.resolve`, or the signal `resolve` to the `TripgateReview` workflow. An
    answer of the wrong JSON type, or without a required field, is refused. Any other misfit raises
    `TripgateBadAnswer` in the caller.

    Args:
        show: Takes the activity's arguments and returns up to 10,000 characters for the operator. They are stored
            unencrypted, so by default the operator sees only a link to the calling workflow.
        meanwhile: Return this at once instead of waiting, under `execute_activity` too.
            `wait_for_review(result.review, YourType)` gets the answer later.
        max_wait: After this the caller gets `Unavailable`. The review stays open.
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
