"""Hands an event to its receiver, in whichever process has one.

Any process that runs circuits may get an event. Each process with a receiver therefore also polls a task queue
named after it and says so on the bulletin, and a process without one sends the event there.
"""

from __future__ import annotations

import asyncio
import functools
from collections.abc import Awaitable, Callable, Mapping
from typing import get_args

from temporalio import activity
from temporalio.api.enums.v1 import TaskQueueType
from temporalio.service import RPCError

from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.fleet.gateway import will_never_say
from tripgate.activities.fleet.remembered import Remembered
from tripgate.circuits.events import Event
from tripgate.circuits.sync.changes import receiver_notice
from tripgate.circuits.sync.protocol import DELIVER_ACTIVITY, EventDispatch, ReceiverKind

Receiver = Callable[[Event], Awaitable[None]]


class EventDispatcher:
    def __init__(self, fleet: FleetConnection, receivers: Mapping[ReceiverKind, Receiver]) -> None:
        self._fleet = fleet
        self._receivers = receivers
        self._is_polled = {
            kind: Remembered(fleet, functools.partial(self._has_pollers, kind))
            for kind in get_args(ReceiverKind)
        }
        for kind in filter(self._has, receivers):
            fleet.feed.say(kind, receiver_notice(kind))

    def task_queues(self) -> list[str]:
        """Those that this process should poll."""
        return [self._task_queue(kind) for kind in self._receivers if self._has(kind)]

    async def route(self, events: list[Event]) -> list[ReceiverKind]:
        """The kinds of receiver that the workflow must send these events to. Telemetry here needs no sending."""
        kinds: list[ReceiverKind] = ["callback", "webhook"] if any(event.alerts for event in events) else []
        kinds = [kind for kind in kinds if self._has(kind) or await self._may_be_elsewhere(kind)]
        if events and not self._has("telemetry") and await self._may_be_elsewhere("telemetry"):
            return [*kinds, "telemetry"]
        for event in events:
            await self._receivers["telemetry"](event)
        return kinds

    @activity.defn(name=DELIVER_ACTIVITY)
    async def deliver(self, dispatch: EventDispatch) -> str | None:
        """Returns the task queue to try instead, if the receiver is in another process."""
        kind, task_queue = dispatch.lane, self._task_queue(dispatch.lane)
        if (
            not self._has(kind)
            and activity.info().task_queue != task_queue
            and await self._is_elsewhere(kind)
        ):
            return task_queue
        if kind in self._receivers:
            await self._receivers[kind](dispatch.event)
        return None

    def _has(self, kind: ReceiverKind) -> bool:
        """Telemetry is false without a back end. It then logs the events that no other process wants."""
        return bool(self._receivers.get(kind))

    def _task_queue(self, kind: ReceiverKind) -> str:
        return f"{self._fleet.gateway.task_queue}.{kind}"

    async def _may_be_elsewhere(self, kind: ReceiverKind) -> bool:
        try:
            async with asyncio.timeout(1):
                return await self._is_elsewhere(kind)
        except (RPCError, TimeoutError):
            return True

    async def _is_elsewhere(self, kind: ReceiverKind) -> bool:
        """The bulletin remembers a receiver across restarts. One of 0.1.0 shows only as a poller."""
        feed = self._fleet.feed
        await feed.attached.wait()
        return feed.changes.has_receiver(feed.server_time, kind) or await self._is_polled[kind]()

    async def _has_pollers(self, kind: ReceiverKind) -> bool:
        """In doubt it has, as an alert that waits is better than one that is dropped."""
        try:
            activities = TaskQueueType.TASK_QUEUE_TYPE_ACTIVITY
            return await self._fleet.gateway.is_polled(self._task_queue(kind), activities, retry=False)
        except RPCError as error:
            return not will_never_say(error)
