"""Tells a process which workflows have changed, by waiting on the history of the bulletin workflow."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Callable
from contextlib import suppress

from temporalio.api.history.v1 import HistoryEvent
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.background import Tasks, logger, raise_if_cancelled, wait_at_most
from tripgate.activities.fleet.bulletin_posts import BulletinPosts
from tripgate.activities.fleet.gateway import (
    BulletinRead,
    TemporalGateway,
    is_full_server,
    is_overloaded,
    is_paused,
)
from tripgate.activities.fleet.slow_reads import SlowReads
from tripgate.activities.wire import from_json
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.changes import ChangeList, is_change
from tripgate.circuits.sync.request_budget import READ, RequestBudget, Share

_TEST_SERVER_PAUSE = 0.05  # The time-skipping server cannot wait on a history.
_ECHO_SECONDS = 1.5
_LONGEST_PAUSE = 5.0
_LONGEST_PAUSE_IF_EXHAUSTED = 30.0
_RESTART = (RPCStatusCode.NOT_FOUND, RPCStatusCode.INVALID_ARGUMENT, RPCStatusCode.FAILED_PRECONDITION)
_ENDINGS = tuple(
    f"workflow_execution_{ending}_event_attributes"
    for ending in ("completed", "failed", "timed_out", "terminated", "canceled")
)


class _PausedError(Exception):
    """Temporal ends every wait on a paused workflow's history at once."""


class ChangeFeed:
    """An idle process makes one request every 20 seconds, which is how long the server holds it."""

    def __init__(
        self,
        gateway: TemporalGateway,
        tasks: Tasks,
        budget: RequestBudget,
        now: Callable[[], float],
        changed: Callable[[str], None],
        missed: Callable[[], None],
        failed: Callable[[], None],
    ) -> None:
        self.changes = ChangeList()
        self.attached = asyncio.Event()  # Set while every later change will be heard of.
        self._gateway, self._tasks, self._now = gateway, tasks, now
        self._changed, self._missed, self._failed = changed, missed, failed
        self._id = protocol.bulletin_id(gateway.task_queue)
        self._own: dict[str, str] = {}  # This process's notices about itself, by subject.
        self._said: set[str] = set()  # Posted, and not yet heard back.
        self._expected: dict[str, asyncio.Event] = {}
        self._run_id, self._token, self._behind = "", b"", 0
        self._seen, self._can_wait = 0, True
        self._server_ahead = -float("inf")  # How far the server's clock is ahead of the event loop's.
        self._budget = budget
        self._polls = Share(budget, READ, burst=30, usual=0.25, when_short=0.1)
        self.post = BulletinPosts(gateway, tasks, budget, now).post
        self._slow: tuple[SlowReads, asyncio.Task[None]] | None = None
        self._has_warned = False
        self._poll: asyncio.Timeout | None = None

    @property
    def server_time(self) -> float:
        """At least this. The last event tells, and this process's clock may be wrong."""
        return asyncio.get_running_loop().time() + self._server_ahead

    @property
    def all_share_link(self) -> bool:
        """Whether every process of the fleet listens to the Redis server that this one does."""
        is_current = self.attached.is_set() and not (self._slow and self._slow[0].is_behind)
        return is_current and self.changes.is_only_link(self._own.get("link", ""))

    def say(self, subject: str, notice: str) -> None:
        """Keep a fact about this process on the bulletin."""
        self._own[subject] = notice
        self._introduce()

    async def post_and_hear(self, notice: str) -> None:
        """Returns once the notice has come back, as it will have to the other processes by about then.

        If it does not, this process is the one that cannot hear, as when a proxy has dropped its request.
        """
        await wait_at_most(_ECHO_SECONDS / 3, self.attached)
        heard = self._expected.setdefault(notice, asyncio.Event())
        await self.post(notice)
        await wait_at_most(_ECHO_SECONDS, heard)
        if not heard.is_set():
            self._expected.pop(notice, None)
            self.reconnect()

    def reconnect(self) -> None:
        """Give up the request that is waiting, as it may be on a connection that has gone."""
        if self._poll and not self._poll.expired():
            self._poll.reschedule(0)

    async def follow(self) -> None:
        pause = 0.1
        while True:
            try:
                async with asyncio.timeout(None) as self._poll:
                    await (self._read_events() if self._run_id else self._attach())
                self._poll, pause = None, pause if self._slow else 0.1
                await asyncio.sleep(self._polls.reserve(self._now()) if self._can_wait else 0)
            except Exception as error:
                self._poll = None
                raise_if_cancelled()
                logger.debug("The change feed failed", exc_info=True)
                self._budget.spend(self._now(), READ)
                pause = self._recover_from(error, pause)
                await asyncio.sleep(pause * random.uniform(0.5, 1))

    def _recover_from(self, error: Exception, last_pause: float) -> float:
        """Returns the pause before the next try."""
        if isinstance(error, RPCError) and error.status in _RESTART:
            self._detach()
            return min(2 * last_pause, _LONGEST_PAUSE)
        self._read_slowly(error)
        if is_overloaded(error):
            return min(max(2 * last_pause, 2), _LONGEST_PAUSE_IF_EXHAUSTED)
        if not isinstance(error, _PausedError):
            self._failed()
        return min(2 * last_pause, _LONGEST_PAUSE)

    def _read_slowly(self, error: Exception) -> None:
        """Until a wait on the history works again. It warns once a read has worked where a wait has not."""
        if self._slow is None:
            reads = SlowReads(self._read_bulletin, self._hear_slowly)
            self._slow = reads, self._tasks.spawn(reads.follow())
        elif self._slow[0].has_read and not self._has_warned:
            self._has_warned = True
            status = error.status.name if isinstance(error, RPCError) else type(error).__name__
            why = "is paused" if isinstance(error, _PausedError) else f"takes no long poll ({status})"
            logger.warning(
                "The workflow %s %s, so this worker reads it each second to hear of changes", self._id, why
            )

    def _stop_reading_slowly(self) -> None:
        if self._slow:
            self._slow[1].cancel()
            if self._has_warned:
                logger.info("This worker hears of changes at once again")
            self._slow, self._has_warned = None, False
            self.attached.clear()  # So that it catches up in silence, and then reports what it may have missed.

    async def _read_bulletin(self) -> BulletinRead | None:
        self._budget.spend(self._now(), READ)
        return await self._gateway.read_bulletin()

    def _hear_slowly(self, changes: ChangeList, notices: list[str] | None) -> None:
        self.changes = changes
        self.attached.set()
        if notices is None:
            self._missed()
        else:
            self._said.clear()  # The list shows which of them it has taken.
        self._server_passed(max(changes.present.values(), default=0))
        self._hear(list(self._expected) if notices is None else notices, are_changes=notices is not None)

    async def _attach(self) -> None:
        if run := await self._gateway.live_run(self._id):
            if is_paused(run):
                raise _PausedError
            self._run_id, self._token, self._behind = run.execution.run_id, b"", run.history_length
            self._seen, self._can_wait = 0, is_full_server(run)
        else:  # There must be a history to wait on.
            await self.post(*self._own.values())

    def _detach(self) -> None:
        self._run_id = ""
        self._said.clear()
        if not self._slow:
            self.attached.clear()

    async def _read_events(self) -> None:
        events, self._token = await self._gateway.history(
            self._id, self._run_id, self._token, wait=self._can_wait
        )
        self._stop_reading_slowly()
        if not self._can_wait:
            events = await self._unseen(events)
        run_id, notices = self._run_id, [notice for event in events for notice in self._take(event)]
        if self._run_id == run_id and self._can_wait and not self._token:
            self._detach()  # The server has no more to give, so the run has ended or is paused.
        was_attached = self.attached.is_set()
        has_caught_up = self._run_id == run_id and (not events or events[-1].event_id >= self._behind)
        if has_caught_up and not was_attached:
            self.attached.set()
            self._missed()
        self._hear(notices, are_changes=was_attached)

    async def _unseen(self, events: list[HistoryEvent]) -> list[HistoryEvent]:
        """Only for a server that gives the whole history each time. On others a transient event's id comes twice."""
        if events := [event for event in events if event.event_id > self._seen]:
            self._seen = events[-1].event_id
        else:
            await asyncio.sleep(_TEST_SERVER_PAUSE)
        return events

    def _hear(self, notices: list[str], *, are_changes: bool) -> None:
        for notice in dict.fromkeys(notices):
            if are_changes and is_change(notice):
                self._changed(notice)
            self._said.discard(notice)
            if heard := self._expected.pop(notice, None):
                heard.set()
        self._introduce()

    def _take(self, event: HistoryEvent) -> list[str]:
        """Does to the list what the bulletin does, so that it is right while no worker runs the bulletin."""
        kind, at = event.WhichOneof("attributes"), event.event_time.ToNanoseconds() / 1e9
        self._server_passed(at)
        with suppress(Exception):  # Anyone may send a signal.
            if kind == "workflow_execution_started_event_attributes":
                carried = event.workflow_execution_started_event_attributes.input.payloads[0].data
                self.changes = from_json(carried, ChangeList) if carried else ChangeList()
            elif kind == "workflow_execution_continued_as_new_event_attributes":
                self._run_id = event.workflow_execution_continued_as_new_event_attributes.new_execution_run_id
                self._token, self._behind, self._seen = b"", 0, 0
            elif kind in _ENDINGS:
                self._detach()
            elif (
                signal := event.workflow_execution_signaled_event_attributes
            ).signal_name == protocol.POST_SIGNAL:
                notices = from_json(signal.input.payloads[0].data, list[str])
                self.changes = self.changes.after(at, notices)
                return notices
        return []

    def _server_passed(self, at: float) -> None:
        self._server_ahead = max(self._server_ahead, at - asyncio.get_running_loop().time())

    def _introduce(self) -> None:
        if self.attached.is_set():
            for notice in sorted(
                set(self.changes.due(self.server_time, self._own.values(), random.random())) - self._said
            ):
                self._said.add(notice)
                self._tasks.spawn(self._say(notice))

    async def _say(self, notice: str) -> None:
        try:
            await self.post(notice)
        except Exception:
            await asyncio.sleep(_LONGEST_PAUSE * random.uniform(0.5, 1))
            self._said.discard(notice)
            self._introduce()
