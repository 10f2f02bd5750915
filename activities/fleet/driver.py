"""Runs a follower: turns each output into a task and each result into an input. It decides nothing."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import Context
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from tripgate.activities.background import logger, within
from tripgate.circuits.sync.follower import NEVER, Follower, Read, Send
from tripgate.circuits.sync.phases import DEADLINE

if TYPE_CHECKING:
    from tripgate.activities.fleet.connection import FleetConnection

F = TypeVar("F", bound=Follower[Any, Any])
T = TypeVar("T")


class Driver(Generic[F]):
    __slots__ = ("_flushed", "_timer", "_timer_at", "fleet", "replica", "used_at")

    def __init__(self, fleet: FleetConnection, replica: F) -> None:
        self.fleet, self.replica = fleet, replica
        self.used_at = fleet.clock.now()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = NEVER
        self._flushed: asyncio.Event | None = None

    def changed(self) -> None:
        self.replica.changed(self.fleet.clock.now())
        self.run()

    def missed_news(self) -> None:
        self.replica.missed_news(self.fleet.clock.now())
        self.run()

    def can_be_forgotten(self) -> bool:
        return False

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_at = None, NEVER
        self.fleet.chores.discard(self._do_chores)

    @property
    def is_unreported(self) -> bool:
        return self.replica.has_news or self.replica.has_counts_to_offer or not self.replica.is_flushed

    async def flush(self) -> None:
        """Send what is unreported, because the process is stopping."""
        while self.is_unreported:
            self._flushed = asyncio.Event()
            self.replica.flush(self.fleet.clock.now())
            self.run()
            await self._flushed.wait()
            await asyncio.sleep(0.1 if self.replica.has_news else 0)

    def run(self) -> None:
        """After every input."""
        replica, now = self.replica, self.fleet.clock.now()
        for output in replica.poll(now):
            self._perform(output)
        if self._flushed and replica.is_flushed:
            self._flushed.set()
        if (chore_at := replica.chore_at) <= now:
            self.fleet.chores.add(self._do_chores)
        at = min(replica.deadline, chore_at if chore_at > now else NEVER)
        if at != self._timer_at and not self.fleet.tasks.stopped:
            if self._timer:
                self._timer.cancel()
            self._timer, self._timer_at = None, at
            if at < NEVER:  # A little late, as a timer may ring within the clock's resolution.
                self._timer = asyncio.get_running_loop().call_later(
                    at - now + 0.0005, self._ring, context=Context()
                )

    def _ring(self) -> None:
        self._timer, self._timer_at = None, NEVER
        self.run()

    def _do_chores(self) -> None:
        self.replica.do_chores(self.fleet.clock.now())
        self.run()

    def _perform(self, output: object) -> None:
        replica = self.replica
        if isinstance(output, Read):
            self._request(self._read, lambda now, read: replica.read_done(now, *read), replica.read_failed)
        elif isinstance(output, Send):
            self._request(lambda: self._send(output.reports), replica.sent, replica.send_failed)

    def _request(
        self,
        request: Callable[[], Awaitable[T]],
        done: Callable[[float, T], None],
        failed: Callable[[float], None],
    ) -> None:
        fleet = self.fleet

        async def make() -> None:
            try:
                async with fleet.rpc_slots:
                    result = await within(DEADLINE, request())
            except Exception:
                logger.debug("A request to Temporal failed", exc_info=True)
                fleet.check_temporal()
                failed(fleet.clock.now())
            else:
                done(fleet.clock.now(), result)
            self.run()

        fleet.tasks.spawn(make())

    async def _read(self) -> tuple[Any, bool]:
        """The view, and whether the workflow is idle."""
        raise NotImplementedError

    async def _send(self, reports: list[Any]) -> bool:
        """False if the workflow is not running."""
        raise NotImplementedError
