"""Runs a follower: turns each output into a task and each result into an input. It decides nothing."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import Context
from typing import Any, Protocol, TypeVar

from tripgate.activities.background import logger, within
from tripgate.activities.fleet.fleet import Fleet
from tripgate.circuits.sync.link import Link
from tripgate.circuits.sync.memo_reader import Read
from tripgate.circuits.sync.phases import DEADLINE
from tripgate.circuits.sync.process import NEVER
from tripgate.circuits.sync.report_sender import Send
from tripgate.circuits.sync.request_budget import Rank

T = TypeVar("T")


class Follower(Protocol):
    """Keeps a worker in step with one workflow. `link.py` says how it is driven."""

    @property
    def link(self) -> Link[Any, Any]: ...
    @property
    def is_unreported(self) -> bool: ...
    @property
    def deadline(self) -> float: ...
    @property
    def chore_at(self) -> float: ...
    @property
    def rank(self) -> Rank: ...
    def poll(self, now: float) -> list[object]: ...
    def do_chores(self, now: float) -> None: ...
    def flush(self, now: float) -> None: ...
    def changed(self, now: float) -> None: ...
    def missed_news(self, now: float) -> None: ...
    def read_done(self, now: float, view: Any, idle: bool) -> None: ...
    def read_failed(self, now: float) -> None: ...
    def sent(self, now: float, running: bool) -> None: ...
    def send_failed(self, now: float) -> None: ...


class Driver:
    __slots__ = ("_flushed", "_follower", "_timer", "_timer_at", "fleet", "used_at")

    def __init__(self, fleet: Fleet, follower: Follower) -> None:
        self.fleet, self._follower = fleet, follower
        self.used_at = fleet.clock.now()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = NEVER
        self._flushed: asyncio.Event | None = None

    def changed(self) -> None:
        self._follower.changed(self.fleet.clock.now())
        self.run()

    def missed_news(self) -> None:
        self._follower.missed_news(self.fleet.clock.now())
        self.run()

    @property
    def is_in_use(self) -> bool:
        """If it is, it must not be forgotten."""
        link = self._follower.link
        return link.reader.in_flight or bool(link.sender.in_flight)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing would be lost if it were forgotten."""
        return not self.is_unreported

    @property
    def is_unreported(self) -> bool:
        return self._follower.is_unreported

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_at = None, NEVER
        self.fleet.chores.discard(self._do_chores)

    async def flush(self) -> None:
        """Send what is unreported, because the process is stopping."""
        while self.is_unreported:
            self._flushed = asyncio.Event()
            self._follower.flush(self.fleet.clock.now())
            self.run()
            await self._flushed.wait()
            await asyncio.sleep(0.1 if self.is_unreported else 0)

    def run(self) -> None:
        """After every input."""
        follower, now = self._follower, self.fleet.clock.now()
        for output in self._poll(now):
            self._perform(output)
        if self._flushed and follower.link.is_flushed:
            self._flushed.set()
        if (chore_at := follower.chore_at) <= now:
            self.fleet.chores.add(self._do_chores, follower.rank)
        at = min(self._deadline, chore_at if chore_at > now else NEVER)
        if at != self._timer_at and not self.fleet.tasks.stopped:
            if self._timer:
                self._timer.cancel()
            self._timer, self._timer_at = None, at
            if at < NEVER:  # A little late, as a timer may ring within the clock's resolution.
                self._timer = asyncio.get_running_loop().call_later(
                    at - now + 0.0005, self._ring, context=Context()
                )

    @property
    def _deadline(self) -> float:
        return self._follower.deadline

    def _poll(self, now: float) -> list[object]:
        return self._follower.poll(now)

    def _ring(self) -> None:
        self._timer, self._timer_at = None, NEVER
        self.run()

    def _do_chores(self) -> None:
        self._follower.do_chores(self.fleet.clock.now())
        self.run()

    def _perform(self, output: object) -> None:
        follower = self._follower
        if isinstance(output, Read):
            self._request(self._read, lambda now, read: follower.read_done(now, *read), follower.read_failed)
        elif isinstance(output, Send):
            self._request(lambda: self._send(output.reports), follower.sent, follower.send_failed)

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
            except Exception as error:
                logger.debug("A request to Temporal failed", exc_info=True)
                fleet.request_failed(error)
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
