"""Calling a gated activity from the application's own workflows."""

from __future__ import annotations

import asyncio
import dataclasses
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar, Unpack, overload

from temporalio import workflow
from temporalio.common import RawValue
from temporalio.exceptions import ActivityError, ApplicationError
from temporalio.workflow import ActivityConfig

from tripgate.activities.gate.call_ids import REPEAT_MARK
from tripgate.activities.gate.result import Gated, decoded, read_annotated
from tripgate.activities.sdk_internals import definition_of
from tripgate.fallbacks.deferred import NOTHING
from tripgate.fallbacks.errors import Unavailable

T = TypeVar("T")
A = TypeVar("A")
Self = TypeVar("Self")

_TRIES_WHILE_CLOSED = 3
_LONGEST_PAUSE = 600.0


@overload
async def execute_gated(
    activity: Callable[[A], Awaitable[T]] | Callable[[Self, A], Awaitable[T]],
    arg: A,
    *,
    local: bool = False,
    **options: Unpack[ActivityConfig],
) -> Gated[T]: ...
@overload
async def execute_gated(
    activity: Callable[[A], T] | Callable[[Self, A], T],
    arg: A,
    *,
    local: bool = False,
    **options: Unpack[ActivityConfig],
) -> Gated[T]: ...
@overload
async def execute_gated(
    activity: Callable[..., Awaitable[T]],
    *,
    args: Sequence[Any] = (),
    local: bool = False,
    **options: Unpack[ActivityConfig],
) -> Gated[T]: ...
@overload
async def execute_gated(
    activity: Callable[..., T],
    *,
    args: Sequence[Any] = (),
    local: bool = False,
    **options: Unpack[ActivityConfig],
) -> Gated[T]: ...
@overload
async def execute_gated(
    activity: str,
    arg: Any = ...,
    *,
    args: Sequence[Any] = (),
    result_type: type | None = None,
    local: bool = False,
    **options: Unpack[ActivityConfig],
) -> Gated[Any]: ...
async def execute_gated(
    activity: Callable[..., Any] | str,
    arg: Any = NOTHING,
    *,
    args: Sequence[Any] = (),
    result_type: type | None = None,
    local: bool = False,
    **options: Any,
) -> Gated[Any]:
    """Like `workflow.execute_activity`, but also says whether the fallback answered, and why.

    It waits durably when the fallback is `wait_for_recovery` or `human_review`. With `local=True` it runs a
    local activity, and takes that kind's options.
    """
    if arg is not NOTHING and args:
        raise ValueError("Pass either arg or args, not both")
    if not isinstance(activity, str):
        if (definition := definition_of(activity)) is None:
            raise TypeError(
                f"{getattr(activity, '__name__', activity)} is no activity: give it @activity.defn"
            )
        activity, result_type = definition.name, definition.returns
    args = args if arg is NOTHING else [arg]
    execute: Any = workflow.execute_local_activity if local else workflow.execute_activity
    patience = _Patience()
    while True:
        try:
            raw: RawValue = await execute(activity, args=args, result_type=RawValue, **options)
        except (ActivityError, ApplicationError) as error:
            unavailable = Unavailable.within(error)
            if unavailable and unavailable.plan.get("wait") == "review":
                return await _reviewed(unavailable, result_type)
            if not unavailable or not unavailable.plan or not await patience.wait(unavailable):
                raise
            first_id = unavailable.plan["activity_id"].partition(REPEAT_MARK)[0]
            options["activity_id"] = f"{first_id}{REPEAT_MARK}{patience.waits}"
        else:
            value = decoded(
                raw,
                result_type,
                activity,
                activity_id=options.get("activity_id"),
                task_queue=options.get("task_queue"),
                is_local=local,
            )
            return read_annotated(raw.payload, value)


async def wait_for_review(review: str, result_type: Any = None, *, timeout: float | None = None) -> Any:
    """In the workflow whose call opened it, wait for a review's answer. Raises `TimeoutError` after `timeout`."""
    answers: list[RawValue] = []

    def receive(answer: RawValue) -> None:
        answers.append(answer)

    workflow.set_signal_handler(review, receive)
    try:
        await workflow.wait_condition(lambda: bool(answers), timeout=timeout, timeout_summary="Human review")
    except (TimeoutError, asyncio.CancelledError):
        # Not `finally`: that also runs when an evicted run is collected, outside its workflow or in another.
        workflow.set_signal_handler(review, None)
        raise
    workflow.set_signal_handler(review, None)
    try:
        return workflow.payload_converter().from_payloads(
            [answers[0].payload], result_type and [result_type]
        )[0]
    except Exception as error:
        message = f"The answer to {review} does not fit {result_type}"
        raise ApplicationError(message, type="TripgateBadAnswer", non_retryable=True) from error


async def _reviewed(unavailable: Unavailable, result_type: type | None) -> Gated[Any]:
    why, review = unavailable.why, unavailable.plan["review"]
    try:
        answer = await wait_for_review(review, result_type, timeout=unavailable.plan["max_wait"])
    except TimeoutError:
        raise Unavailable(why) from None
    return Gated(answer, True, why.skipped, why.reason, why.state, review=review)


@dataclasses.dataclass
class _Patience:
    waits: int = 0
    failures_while_closed: int = 0
    waited: float = 0

    async def wait(self, unavailable: Unavailable) -> bool:
        """Sleep until calling again makes sense, or return False to give up."""
        why, max_wait = unavailable.why, unavailable.plan["max_wait"]
        # A request that keeps failing on a closed circuit is a bad request, which no wait will mend.
        self.failures_while_closed += why.state == "closed"
        if self.failures_while_closed >= _TRIES_WHILE_CLOSED or (max_wait and self.waited >= max_wait):
            return False
        pause = min(2.0 ** min(self.waits, 10), _LONGEST_PAUSE)
        if why.retry_after:  # Look earlier now and then, in case an operator has reset the circuit.
            pause = min(why.retry_after, max(60 * pause, 60), _LONGEST_PAUSE)
        pause += workflow.random().uniform(0, max(1, pause / 10))
        pause = min(pause, max_wait - self.waited) if max_wait else pause
        self.waits += 1
        self.waited += pause
        await workflow.sleep(max(pause, 0.01), summary="Waiting for the circuit to recover")
        return True
