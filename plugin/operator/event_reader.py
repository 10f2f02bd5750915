"""Reading circuits' and pools' events: from the memo where it reaches far enough back, else from histories."""

from __future__ import annotations

import asyncio
import json
from collections.abc import AsyncGenerator, Iterable

from temporalio.service import RPCError

from tripgate.activities.background import logger
from tripgate.activities.fleet.gateway import RPC_TIMEOUT, is_not_found
from tripgate.activities.memos import CUT_MEMO
from tripgate.activities.wire import from_json, from_parsed
from tripgate.circuits.events import Event
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.changes import ChangeList
from tripgate.circuits.sync.protocol import MEMO_EVENTS, EventDispatch
from tripgate.operator.selection import Selection
from tripgate.operator.workflow_finder import Run, WorkflowFinder, each
from tripgate.routing.protocol import POOL_WORKFLOW

_TYPES = (*protocol.CIRCUIT_WORKFLOWS, POOL_WORKFLOW)
_CATCH_UP_TRIES = 8
_WATCH_PAUSE = 0.25
_SWEEP_SECONDS = 5


class EventReader:
    def __init__(self, directory: WorkflowFinder, selection: Selection, since: float = 0) -> None:
        self._directory = directory
        self._selection = selection
        self._since = since
        self._last: dict[str, Event] = {}  # By workflow id: what has been read already.

    async def read(self) -> list[Event]:
        """The events that no earlier read returned, oldest first."""
        return await self._read_runs(await self._directory.runs(_TYPES, self._selection, self._since))

    async def recent(self) -> list[Event]:
        """The last few events, whatever their age. It reads no history."""
        runs = await self._directory.runs(_TYPES, self._selection)
        events = (event for run in runs if run.running for event in run.recent_events())
        return sorted(filter(self._selection.admits, events), key=_order)[-MEMO_EVENTS:]

    async def follow(self) -> AsyncGenerator[Event]:
        """The bulletin says where to look. A sweep now and then covers other task queues and lost notices."""
        loop, selection = asyncio.get_running_loop(), self._selection
        changed: set[str] = set()
        sweep_at, failing, seen = 0.0, False, ChangeList()
        while True:
            events: list[Event] = []
            try:
                latest = await self._directory.changes(self._directory.gateway.task_queue)
                notices, seen = latest.since(seen), latest
                changed.update(notices or ())
                sweep_at = 0.0 if notices is None else sweep_at
                if (began := loop.time()) >= sweep_at:
                    events = await self.read()
                    sweep_at = loop.time() + max(_SWEEP_SECONDS, 10 * (loop.time() - began))
                else:
                    runs = await each(self._directory.latest, filter(selection.may_hold, changed))
                    events = await self._read_runs(filter(None, runs))
                changed.clear()
                failing = False
            except RPCError as error:
                if is_not_found(error):  # The namespace: no wait will mend that.
                    raise
                if not failing:
                    logger.warning("Cannot read from Temporal (%s); the watch will catch up", error.message)
                failing = True
                await asyncio.sleep(1)
            for event in events:
                yield event
            await asyncio.sleep(_WATCH_PAUSE)

    async def _read_runs(self, runs: Iterable[Run]) -> list[Event]:
        found = {event.id: event for events in await each(self._read_run, runs) for event in events}
        events = sorted(found.values(), key=_order)
        self._last |= {event.id.rpartition("@")[0]: event for event in events}
        return list(filter(self._selection.admits, events))

    async def _read_run(self, run: Run) -> list[Event]:
        events, cut = run.recent_events(), CUT_MEMO in run.memo.fields
        if events and not self._selection.covers(events[0].component, events[0].action):
            return []
        last = self._last.get(run.plain_id)

        def is_new(event: Event) -> bool:
            return _revision(event) > _revision(last) if last else event.at >= self._since

        if (cut or len(events) >= MEMO_EVENTS) and all(map(is_new, events[:1])):
            for _ in range(_CATCH_UP_TRIES):
                earlier = await self._delivered(run, last.at if last else self._since)
                # After a burst, deliveries trail the memo for a moment, and the events between are in neither.
                if not (run.running and events) or any(event.id == events[0].id for event in earlier):
                    break
                await asyncio.sleep(_WATCH_PAUSE)
            events += earlier
        return list(filter(is_new, events))

    async def _delivered(self, run: Run, since: float) -> list[Event]:
        """The events in this run's history, and in those of the runs that it continues, back to `since`."""
        events: list[Event] = []
        run_id = run.run_id
        while run_id:
            handle = self._directory.gateway.client.get_workflow_handle(run.workflow_id, run_id=run_id)
            run_id = ""
            try:
                async for entry in handle.fetch_history_events(rpc_timeout=2 * RPC_TIMEOUT):
                    scheduled = entry.activity_task_scheduled_event_attributes
                    if scheduled.activity_type.name == protocol.DELIVER_ACTIVITY:
                        events.append(from_json(scheduled.input.payloads[0].data, EventDispatch).event)
                    elif scheduled.activity_type.name == protocol.ANNOUNCE_ACTIVITY:
                        events += from_json(scheduled.input.payloads[0].data, protocol.Change).events or []
                    started = entry.workflow_execution_started_event_attributes
                    if started.continued_execution_run_id:
                        undelivered = json.loads(started.input.payloads[1].data)["undelivered"]
                        events += [from_parsed(dispatch, EventDispatch).event for dispatch in undelivered]
                        if entry.event_time.ToMicroseconds() / 1e6 >= since:
                            run_id = started.continued_execution_run_id
            except RPCError as error:
                if not is_not_found(error):  # Past the namespace's retention.
                    raise
        return events


def _order(event: Event) -> tuple[float, int, str]:
    return event.at, _revision(event), event.id


def _revision(event: Event) -> int:
    return int(event.id.rpartition("@")[2])
