"""One executor's try at a call, which may run beside another's."""

from __future__ import annotations

import asyncio
from contextvars import ContextVar
from dataclasses import replace

from temporalio import activity
from temporalio.worker import ActivityOutboundInterceptor

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.judged_call import JudgedCall
from tripgate.activities.pools.copy import PoolCopy
from tripgate.activities.pools.lanes import Lane
from tripgate.routing.pool import Executor

_token_suffix: ContextVar[bytes] = ContextVar("tripgate_token_suffix", default=b"")
_outrun: set[asyncio.Task[None]] = set()  # The event loop keeps no task alive.


class Try:
    def __init__(
        self,
        call: Attempt,
        executor: Executor,
        breaker: Breaker,
        admission: Admission,
        lane: Lane | None,
        *,
        beside_a_process: bool = False,
    ) -> None:
        self.executor, self.admission, self.lane = executor, admission, lane
        self.started_at = call.registry.fleet.clock.now()
        own = self._call = replace(call)
        if lane:
            own.input, own.queued = replace(call.input, executor=lane), lane.waited
        if beside_a_process and call.outbound:
            own.outbound = _OwnToken(call.outbound)
        self.judged = call.ran = JudgedCall(own, breaker, admission)

    @property
    def answered(self) -> bool:
        return self.judged.verdict == "usable" and self.judged.error is None

    @property
    def settles_the_call(self) -> bool:
        """No other executor is asked after a refusal or a bad request."""
        return self.judged.outcome == "neutral" and not self.judged.was_cut

    async def run(self, replica: PoolCopy, cut_after: float | None, *, has_successor: bool = False) -> None:
        judged, self._call.has_successor = self.judged, has_successor
        if isinstance(self._call.outbound, _OwnToken):
            _token_suffix.set(f"/{self.executor.name}".encode())
        try:
            await judged.run(self.started_at, self.executor, cut_after)
        finally:
            self._call.ran = None  # They refer to each other, and would wait for the collector.
            if self.lane:
                self.lane.close()
            if judged.outcome != "neutral" and not judged.excused:
                replica.count(self.executor.name, missed=judged.outcome == "failed")


def let_finish(task: asyncio.Task[None]) -> None:
    """Only its end tells a slow executor from a hung one, so a try that was outrun keeps its time."""

    async def stop_with_the_worker() -> None:
        try:
            while not task.done() and not activity.is_worker_shutdown():  # A sync activity cannot await it.
                await asyncio.wait([task], timeout=0.25)
        finally:
            task.cancel()

    forget(task)
    forget(asyncio.create_task(stop_with_the_worker()))


def forget(task: asyncio.Task[None]) -> None:
    _outrun.add(task)
    task.add_done_callback(_outrun.discard)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())  # Nobody needs its error.


class _OwnToken(ActivityOutboundInterceptor):
    """The SDK files a process's heartbeats under its task token, and fails if two processes share one."""

    def info(self) -> activity.Info:
        info = self.next.info()
        return replace(info, task_token=info.task_token + _token_suffix.get())
