"""Hands an event to its receiver, in whichever process has one.

Any process that runs circuits may get an event. Each process with a receiver therefore also polls a task queue
named after it, and a process without one sends the event there.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping

from temporalio import activity
from temporalio.api.enums.v1 import TaskQueueType
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.events import Event
from tripgate.circuits.sync.protocol import DELIVER_ACTIVITY, EventDispatch, ReceiverKind

Receiver = Callable[[Event], Awaitable[None]]

_WILL_NEVER_SAY = (RPCStatusCode.UNIMPLEMENTED, RPCStatusCode.PERMISSION_DENIED, RPCStatusCode.NOT_FOUND)


class EventDispatcher:
    def __init__(self, gateway: TemporalGateway, receivers: Mapping[ReceiverKind, Receiver]) -> None:
        self._gateway = gateway
        self._receivers = receivers

    def task_queues(self) -> list[str]:
        """Those that this process should poll."""
        return [self._task_queue(lane) for lane in self._receivers if self._wants(lane)]

    @activity.defn(name=DELIVER_ACTIVITY)
    async def deliver(self, dispatch: EventDispatch) -> str | None:
        """Returns the task queue to try instead, if the receiver is in another process."""
        lane, task_queue = dispatch.lane, self._task_queue(dispatch.lane)
        if (
            not self._wants(lane)
            and activity.info().task_queue != task_queue
            and await self._is_polled(task_queue)
        ):
            return task_queue
        if lane in self._receivers:
            await self._receivers[lane](dispatch.event)
        return None

    def _wants(self, lane: ReceiverKind) -> bool:
        """Telemetry is false without a back end. It then logs the events that no other process wants."""
        return bool(self._receivers.get(lane))

    def _task_queue(self, lane: ReceiverKind) -> str:
        return f"{self._gateway.task_queue}.{lane}"

    async def _is_polled(self, task_queue: str) -> bool:
        try:
            return await self._gateway.is_polled(
                task_queue, TaskQueueType.TASK_QUEUE_TYPE_ACTIVITY, retry=False
            )
        except RPCError as error:
            if error.status in _WILL_NEVER_SAY:
                return False
            raise
