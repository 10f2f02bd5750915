"""Tells a process which workflows have changed, by waiting on the history of the bulletin workflow."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Callable
from contextlib import suppress

from temporalio.api.history.v1 import HistoryEvent
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.background import Tasks, logger, raise_if_cancelled
from tripgate.activities.fleet.gateway import TemporalGateway, is_full_server
from tripgate.activities.wire import from_json
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.budget import Budget
from tripgate.circuits.sync.changes import ChangeList, is_change

_TEST_SERVER_PAUSE = 0.05  # The time-skipping server cannot wait on a history.
_LONGEST_PAUSE = 5.0
_LONGEST_PAUSE_IF_EXHAUSTED = 30.0
_RESTART = (RPCStatusCode.NOT_FOUND, RPCStatusCode.INVALID_ARGUMENT, RPCStatusCode.FAILED_PRECONDITION)
_ENDINGS = tuple(
    f"workflow_execution_{ending}_event_attributes"
    for ending in ("completed", "failed", "timed_out", "terminated", "canceled")
)


class ChangeFeed:
    """An idle process makes one request every 20 seconds, which is how long the server holds it."""

    def __init__(
        self,
        gateway: TemporalGateway,
        tasks: Tasks,
        changed: Callable[[str], None],
        missed: Callable[[], None],
        failed: Callable[[], None],
    ) -> None:
        self.changes = ChangeList()
        self.attached = asyncio.Event()  # Set while every later change will be heard of.
        self._gateway, self._tasks = gateway, tasks
        self._changed, self._missed, self._failed = changed, missed, failed
        self._id = protocol.bulletin_id(gateway.task_queue)
        self._own: dict[str, str] = {}  # This process's notices about itself, by subject.
        self._said: set[str] = set()  # Posted, and not yet heard back.
        self._expected: dict[str, asyncio.Event] = {}
        self._run_id, self._token, self._behind = "", b"", 0
        self._seen, self._can_wait = 0, True
        self._server_ahead = -float("inf")  # Of the event loop's clock.
        self._polls, self._posts = Budget(30, 10), Budget(10, 10)
        self._poll: asyncio.Timeout | None = None
        self._waiting: dict[str, None] = {}
        self._next_post: asyncio.Task[Exception | None] | None = None

    @property
    def server_time(self) -> float:
        """At least this. The last event tells, and this process's clock may be wrong."""
        return asyncio.get_running_loop().time() + self._server_ahead

    @property
    def all_share_link(self) -> bool:
        """Whether every process of the fleet listens to the Redis server that this one does."""
        return self.attached.is_set() and self.changes.is_only_link(self._own.get("link", ""))

    def say(self, subject: str, notice: str) -> None:
        """Keep a fact about this process on the bulletin."""
        self._own[subject] = notice
        self._introduce()

    async def post(self, notice: str) -> None:
        """Circuits that change together, as they do when a provider goes down, share one signal."""
        self._waiting[notice] = None
        self._next_post = self._next_post or self._tasks.spawn(self._send())
        if error := await asyncio.shield(self._next_post):
            raise error

    async def post_and_hear(self, notice: str) -> None:
        """Returns once the notice has come back, as it will have to the other processes by about then."""
        await self.attached.wait()
        heard = self._expected.setdefault(notice, asyncio.Event())
        await self.post(notice)
        await heard.wait()

    def reconnect(self) -> None:
        """Give up the request that waits on an earlier connection."""
        if self._poll and not self._poll.expired():
            self._poll.reschedule(0)

    async def follow(self) -> None:
        loop, pause = asyncio.get_running_loop(), 0.1
        while True:
            try:
                async with asyncio.timeout(None) as self._poll:
                    await (self._read_events() if self._run_id else self._attach())
                self._poll, pause = None, 0.1
                await asyncio.sleep(self._polls.reserve(loop.time()))
            except Exception as error:
                self._poll = None
                raise_if_cancelled()
                logger.debug("The change feed failed", exc_info=True)
                status = error.status if isinstance(error, RPCError) else None
                if status == RPCStatusCode.RESOURCE_EXHAUSTED:
                    pause = min(max(2 * pause, 2), _LONGEST_PAUSE_IF_EXHAUSTED)
                else:
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    self._detach() if status in _RESTART else self._failed()
                await asyncio.sleep(pause * random.uniform(0.5, 1))

    async def _attach(self) -> None:
        if run := await self._gateway.live_run(self._id):
            self._run_id, self._token, self._behind = run.execution.run_id, b"", run.history_length
            self._seen, self._can_wait = 0, is_full_server(run)
        else:  # There must be a history to wait on.
            await self._signal(list(self._own.values()))

    def _detach(self) -> None:
        self._run_id = ""
        self._said.clear()
        self.attached.clear()

    async def _read_events(self) -> None:
        events, self._token = await self._gateway.history(
            self._id, self._run_id, self._token, wait=self._can_wait
        )
        events = [event for event in events if event.event_id > self._seen]
        if events:
            self._seen = events[-1].event_id
        elif not self._can_wait:
            await asyncio.sleep(_TEST_SERVER_PAUSE)
        run_id, changed = self._run_id, dict[str, None]()
        for event in events:
            changed |= dict.fromkeys(self._take(event))
        if self._run_id == run_id and self._can_wait and not self._token:
            self._detach()  # The server has no more to give, so the run has ended.
        if self.attached.is_set():
            for notice in filter(is_change, changed):
                self._changed(notice)
        elif self._run_id == run_id and events and events[-1].event_id >= self._behind:
            self.attached.set()
            self._missed()
        for notice in changed:
            self._said.discard(notice)
            if heard := self._expected.pop(notice, None):
                heard.set()
        self._introduce()

    def _take(self, event: HistoryEvent) -> list[str]:
        """Does to the list what the bulletin does, so that it is right while no worker runs the bulletin."""
        kind, at = event.WhichOneof("attributes"), event.event_time.ToNanoseconds() / 1e9
        self._server_ahead = max(self._server_ahead, at - asyncio.get_running_loop().time())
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

    async def _send(self) -> Exception | None:
        await asyncio.sleep(self._posts.reserve(asyncio.get_running_loop().time()))
        notices, self._waiting, self._next_post = list(self._waiting), {}, None
        try:
            await self._signal(notices)
        except Exception as error:
            return error
        return None

    async def _signal(self, notices: list[str]) -> None:
        await self._gateway.signal_with_start(
            protocol.BULLETIN_WORKFLOW, self._id, [None], protocol.POST_SIGNAL, notices
        )
