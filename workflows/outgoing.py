"""A workflow's messages to the outside, sent beside its main loop so that no receiver can delay it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Collection, Iterable
from datetime import timedelta
from typing import get_args

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError

from tripgate.circuits.events import Event
from tripgate.circuits.sync.protocol import (
    ANNOUNCE_ACTIVITY,
    DELIVER_ACTIVITY,
    Announced,
    Change,
    EventDispatch,
    ReceiverKind,
)
from tripgate.workflows import summaries

_ATTEMPTS = 8  # They take a minute and a half, and by then busy workers have read the memo by themselves.
_MAX_QUEUED = 600
_GIVE_UP_AFTER = timedelta(days=1)


async def announce(change: Change, summary: str, attempts: int = _ATTEMPTS) -> bool | Announced:
    """A worker of 0.1.0 answers with a plain value, and so does one that was sent no events."""
    try:
        answer: bool | Announced = await workflow.execute_activity(
            ANNOUNCE_ACTIVITY,
            change,
            result_type=bool | Announced,  # type: ignore[arg-type]
            summary=summary,
            start_to_close_timeout=timedelta(seconds=2.5 if change.collects else 5),
            retry_policy=RetryPolicy(maximum_interval=timedelta(seconds=30), maximum_attempts=attempts),
        )
    except ActivityError:
        return False
    return answer


class Announcer:
    """Tells workers that the memo changed. Changes made meanwhile share the next announcement."""

    def __init__(
        self,
        change: Callable[[], Change],
        announced: Callable[[Change, bool | Announced], None] | None = None,
    ):
        self._change = change
        self._announced = announced
        self._wanted = False
        self._task: asyncio.Task[None] | None = None

    @property
    def idle(self) -> bool:
        return self._task is None

    def request(self) -> None:
        self._wanted = True
        self._task = self._task or asyncio.create_task(self._run())

    async def _run(self) -> None:
        while self._wanted:
            self._wanted = False
            change = self._change()
            answer = await announce(change, summaries.of_change(change))
            if self._announced:
                self._announced(change, answer)
        self._task = None


def dispatches(
    events: Iterable[Event], receivers: Collection[ReceiverKind] | None = None
) -> list[EventDispatch]:
    """For every kind of receiver, unless it is known which there are."""
    kinds = [kind for kind in get_args(ReceiverKind) if receivers is None or kind in receivers]
    return [
        EventDispatch(kind, event)
        for event in events
        for kind in kinds
        if event.alerts or kind == "telemetry"
    ]


class EventQueues:
    """Delivers events in order, at least once. Each receiver has a lane, so one's retries repeat no other's."""

    def __init__(self) -> None:
        self.queued: list[EventDispatch] = []
        self._busy: dict[ReceiverKind, asyncio.Task[None]] = {}

    def send(self, event: Event) -> None:
        self.resume(dispatches([event]))

    def resume(self, dispatches: list[EventDispatch]) -> None:
        self.queued = [*self.queued, *dispatches][-_MAX_QUEUED:]
        for dispatch in dispatches:
            if dispatch.lane not in self._busy:
                self._busy[dispatch.lane] = asyncio.create_task(self._run(dispatch.lane))

    async def _run(self, lane: ReceiverKind) -> None:
        while dispatch := next((queued for queued in self.queued if queued.lane == lane), None):
            try:
                if elsewhere := await _deliver(dispatch):
                    await _deliver(dispatch, elsewhere)
            except ActivityError:
                workflow.logger.warning("Gave up delivering %s to the %s", dispatch.event.id, lane)
            self.queued = [queued for queued in self.queued if queued is not dispatch]
        del self._busy[lane]


async def _deliver(dispatch: EventDispatch, task_queue: str | None = None) -> str | None:
    """A process that lacks the receiver answers with the task queue of those that have it."""
    elsewhere: str | None = await workflow.execute_activity(
        DELIVER_ACTIVITY,
        dispatch,
        task_queue=task_queue,
        summary=summaries.of_delivery(dispatch),
        start_to_close_timeout=timedelta(seconds=30),
        schedule_to_close_timeout=_GIVE_UP_AFTER,
        retry_policy=RetryPolicy(maximum_interval=timedelta(minutes=5)),
    )
    return elsewhere
