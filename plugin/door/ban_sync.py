"""Learns of the callers that other processes and operators have banned, without asking about each stranger."""

from __future__ import annotations

import asyncio
from contextlib import suppress

from tripgate.activities.background import logger, wait_at_most
from tripgate.activities.fleet.gateway import RPC_TIMEOUT, from_memo
from tripgate.circuits.keys import READABLE_ID_BYTES, escaped
from tripgate.circuits.status import View
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.phases import DEADLINE
from tripgate.circuits.sync.protocol import Command
from tripgate.circuits.sync.request_budget import ANNOUNCEMENT, MESSAGE, READ, Rank
from tripgate.door.shared_circuits import SharedCircuits

_MAX_WAITING = 1000
_PAGE = 200
_SURVEY_SECONDS = 600.0
_SHORTEST_SURVEY_PAUSE = 5.0
_ABANDONED_SECONDS = 3600.0
_CLOSING_PAUSE = 0.2


class BanSync:
    def __init__(self, shared: SharedCircuits, surveyed: asyncio.Event) -> None:
        self._shared = shared
        self._fleet = shared.fleet
        self._gateway = shared.fleet.gateway
        self._surveyed = surveyed
        self._prefix = f"tripgate/{escaped(shared.component)}/"[:READABLE_ID_BYTES]
        self._changed: asyncio.Queue[str] = asyncio.Queue(_MAX_WAITING)
        self._abandoned: asyncio.Queue[str] = asyncio.Queue(_MAX_WAITING)
        self._missed = asyncio.Event()

    async def follow(self) -> None:
        self._fleet.listeners.append(self._hear)
        try:
            await wait_at_most(DEADLINE, self._fleet.feed.attached)
            async with asyncio.TaskGroup() as group:
                group.create_task(self._read_changes())
                group.create_task(self._keep_surveying())
                group.create_task(self._close_abandoned())
        finally:
            self._fleet.listeners.remove(self._hear)

    def _hear(self, workflow_id: str | None) -> None:
        if workflow_id is None or self._changed.full():
            self._missed.set()
        elif workflow_id.startswith(self._prefix):
            self._changed.put_nowait(workflow_id)

    async def _read_changes(self) -> None:
        while True:
            workflow_id = await self._changed.get()
            try:
                await self._read(workflow_id)
            except Exception:
                self._missed.set()

    async def _read(self, workflow_id: str) -> None:
        if view := await self._view(workflow_id):
            self._take(view, exact=True)

    async def _view(self, workflow_id: str) -> View | None:
        await self._fleet.chores.turn(READ, Rank.URGENT)
        memo = await self._gateway.memo(workflow_id)
        return self._ours(memo and from_memo(memo, protocol.VIEW_MEMO, View))

    def _ours(self, view: View | None) -> View | None:
        ours = view and (view.status.component, view.status.executor) == (self._shared.component, None)
        return view if ours else None

    async def _keep_surveying(self) -> None:
        warned = False
        while True:
            self._missed.clear()
            try:
                await self._survey()
                warned = False
            except Exception as error:
                if not warned:
                    logger.warning("The door cannot list the standing bans (%r); trying again", error)
                warned = True
                self._missed.set()
            self._surveyed.set()
            await asyncio.sleep(_SHORTEST_SURVEY_PAUSE)
            await wait_at_most(_SURVEY_SECONDS, self._missed)

    async def _survey(self) -> None:
        """Temporal's listing lags behind, so the circuits that changed last are read one by one."""
        gateway = self._gateway
        recent = dict.fromkeys(it for it in self._fleet.feed.changes.notices if it.startswith(self._prefix))
        for workflow_id in recent:
            await self._read(workflow_id)
        # The prefix is percent-encoded, so it holds no quotes.
        query = (
            f"WorkflowType = '{protocol.CIRCUIT_WORKFLOW}' AND ExecutionStatus = 'Running' AND "
            f"WorkflowId STARTS_WITH '{self._prefix}'"
        )
        await self._fleet.chores.turn(READ, Rank.URGENT)
        listed = 0
        async for run in gateway.client.list_workflows(query, page_size=_PAGE, rpc_timeout=2 * RPC_TIMEOUT):
            if (listed := listed + 1) % _PAGE == 0:
                await self._fleet.chores.turn(READ, Rank.URGENT)
            await asyncio.sleep(0)  # Requests share this event loop.
            if run.id in recent or run.task_queue != gateway.task_queue:
                continue
            view = self._ours(from_memo(run.raw_info.memo, protocol.VIEW_MEMO, View))
            if view and self._is_live(view):
                self._take(view, exact=False)

    def _is_live(self, view: View) -> bool:
        status = view.status
        failing = status.failure_counts and self._fleet.until(view.as_of + self._shared.policy.window) > 0
        return bool(status.state != "closed" or status.disabled or status.override or failing)

    def _is_abandoned(self, view: View) -> bool:
        return view.status.state == "half-open" and self._fleet.until(view.as_of + _ABANDONED_SECONDS) < 0

    def _take(self, view: View, *, exact: bool) -> None:
        self._shared.adopt(view.status.action, view, exact=exact)
        if self._is_abandoned(view) and not self._abandoned.full():
            self._abandoned.put_nowait(view.status.key.workflow_id)

    async def _close_abandoned(self) -> None:
        """A workflow ends only when closed, and a throwaway identity never comes back to close its own."""
        while True:
            workflow_id = await self._abandoned.get()
            with suppress(Exception):  # The next survey finds it again.
                view = await self._view(workflow_id)
                if view and self._is_abandoned(view):
                    # Every process makes the same id, so the circuit obeys once.
                    order = Command(
                        f"door-{view.status.generation}", "reset", "door", "the caller never returned"
                    )
                    await self._fleet.chores.turn(MESSAGE + ANNOUNCEMENT, Rank.ROUTINE)
                    await self._gateway.signal(workflow_id, protocol.COMMAND_SIGNAL, order)
            await asyncio.sleep(_CLOSING_PAUSE)
