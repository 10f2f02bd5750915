"""Reading and steering circuits."""

from __future__ import annotations

import builtins
import dataclasses
import time
import uuid
from collections.abc import AsyncGenerator, Mapping
from datetime import datetime, timedelta
from typing import Any

from temporalio.client import Client
from temporalio.converter import PayloadCodec

from tripgate.activities.fleet.gateway import from_memo
from tripgate.activities.pools import memo as pool_memo
from tripgate.circuits.events import Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Duration, Policy, seconds
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import Command
from tripgate.operator import reviews
from tripgate.operator.affected import Affected, find_affected, span
from tripgate.operator.commands import PendingCommand, author, checked_note
from tripgate.operator.event_reader import EventReader
from tripgate.operator.providers import providers_of
from tripgate.operator.reviews import PendingReview
from tripgate.operator.selection import Selection
from tripgate.operator.workflow_finder import Run, WorkflowFinder
from tripgate.routing.protocol import DEACTIVATED, POOL_MEMO, POOL_WORKFLOW, pool_id

_TYPES = (*protocol.CIRCUIT_WORKFLOWS, POOL_WORKFLOW)
_URGENCY = {"open": 0, "half-open": 1, "closed": 2}


class Circuits:
    """Reads need no worker. Commands return the circuit's status once a worker has carried them out.

    `executor` picks the circuit of a pool's member, and `provider`, in place of the other names, a provider's.
    A command's `reason` and `by` are kept in its event; `by` is this process's user unless given.

    A command raises `NoWorkerError`, `RefusedError` or `UnknownReviewError`, from `tripgate.operator`.
    """

    def __init__(self, client: Client, *, task_queue: str | None = None) -> None:
        self._directory = WorkflowFinder(client, task_queue)
        self._converter = client.data_converter

    async def get(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
    ) -> Status:
        """A circuit that has never failed is closed."""
        key = CircuitKey.chosen(component, action, executor, provider)
        return await self._as_in_its_pool((await self._directory.view(key)).status_at(time.time()))

    async def list(self, tripped: bool = False) -> builtins.list[Status]:
        """The fleet's circuits that have a workflow, open ones first. `tripped` leaves out closed ones.

        An executor that its pool has deactivated counts as open.
        """
        runs = [run for run in await self._directory.runs(_TYPES) if run.running]
        views = (from_memo(run.memo, protocol.VIEW_MEMO, View) for run in runs)
        statuses = {view.status.key: view.status_at(time.time()) for view in views if view}
        for pool in runs:
            for key in await self._deactivated_by(pool):
                statuses[key] = _deactivated(statuses.get(key) or View.blank(key).status, pool)
        wanted = [status for status in statuses.values() if not (tripped and status.state == "closed")]
        return sorted(wanted, key=lambda it: (_URGENCY[it.state], it.shadow, not it.provider, it.key.names))

    async def events(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        since: Duration | datetime = timedelta(hours=24),
    ) -> builtins.list[Event]:
        """Transitions, commands and pools' changes, oldest first. A name that is left out matches any."""
        return await EventReader(
            self._directory, Selection(component, action, executor, provider), _start(since)
        ).read()

    def watch(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        since: Duration | datetime = 0,
    ) -> AsyncGenerator[Event]:
        """Like `events`, but goes on as they happen. It waits out a lost connection, and then catches up."""
        return EventReader(
            self._directory, Selection(component, action, executor, provider), _start(since)
        ).follow()

    async def affected(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        provider: str | None = None,
        since: Duration | datetime | None = None,
        until: Duration | datetime | None = None,
        query: str = "",
        limit: int = 1000,
        codec: PayloadCodec | None = None,
    ) -> Affected:
        """The workflows that got this circuit's fallback or `Unavailable`, by default in the last outage.

        That may be its provider's. It reads up to `limit` histories of workflows that ran then and match the
        visibility `query`, with this client's codec, or with `codec`. It can miss those past retention and standalone
        activities: see the result's `warnings`. A duration counts back from now.
        """
        if isinstance(limit, bool) or not isinstance(limit, int) or limit < 1:
            raise ValueError(f"limit must be a whole number from 1, not {limit!r}")
        start = None if since is None else _start(since)
        end = None if until is None else _start(until, "until")
        status = await self.get(component, action, provider=provider)
        providers = await providers_of(self._directory, status.key) if start is None else []
        start, end = span(status, start, end, providers)
        client = self._directory.gateway.client
        converter = dataclasses.replace(self._converter, payload_codec=codec) if codec else self._converter
        return await find_affected(client, converter, status.key, start, end, query, limit)

    async def reset(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        reason: str = "",
        by: str | None = None,
    ) -> Status:
        """Close the circuit and forget its failures. It also ends `force_open` and `disable`."""
        key = CircuitKey.chosen(component, action, executor, provider)
        return await self._command(key, "reset", reason, by)

    async def force_open(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        duration: Duration | None = None,
        reason: str = "",
        by: str | None = None,
    ) -> Status:
        """Open the circuit until it is reset, or for `duration`, after which it probes."""
        length = None if duration is None else seconds("duration", duration)
        key = CircuitKey.chosen(component, action, executor, provider)
        return await self._command(key, "open", reason, by, duration=length)

    async def probe(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        reason: str = "",
        by: str | None = None,
    ) -> Status:
        """End the cooldown, or free the probes that are taken, so that the next call is one.

        A closed circuit refuses.
        """
        key = CircuitKey.chosen(component, action, executor, provider)
        return await self._command(key, "probe", reason, by)

    async def disable(
        self,
        component: str | None = None,
        action: str | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        reason: str = "",
        by: str | None = None,
    ) -> Status:
        """Let every call through and return whatever the model answers, until `reset`."""
        key = CircuitKey.chosen(component, action, executor, provider)
        return await self._command(key, "disable", reason, by)

    async def override(
        self,
        component: str | None = None,
        action: str | None = None,
        changes: Mapping[str, Any] | None = None,
        *,
        executor: str | None = None,
        provider: str | None = None,
        reason: str = "",
        by: str | None = None,
    ) -> Status:
        """Lay fields of `Policy` over the deployed policy, in place of any earlier override. `{}` removes it."""
        key = CircuitKey.chosen(component, action, executor, provider)
        if changes is None:
            raise TypeError("override needs changes: fields of Policy, or {} to remove the override")
        fields = {
            name: value.total_seconds() if isinstance(value, timedelta) else value
            for name, value in changes.items()
        }
        view = await self._directory.view(key)
        try:
            (view.declared or Policy()).changed(fields)
        except (TypeError, OverflowError) as error:
            raise ValueError(str(error)) from None
        return await self._command(key, "override", reason, by, changes=fields)

    async def reviews(self) -> builtins.list[PendingReview]:
        """The human reviews that wait for an answer, oldest first."""
        return await reviews.pending(self._directory)

    async def resolve(self, review: str, answer: object, *, by: str | None = None) -> None:
        """Answer the review with this id. `answer` is a JSON value of the activity's return type."""
        await reviews.resolve(self._directory, review, answer, author(by))

    async def _command(
        self, key: CircuitKey, kind: Any, reason: str, by: str | None, **fields: Any
    ) -> Status:
        command = Command(uuid.uuid4().hex, kind, author(by), checked_note("reason", reason), **fields)
        if "*" in key.names and (await self._directory.view(key)).status.policy is None:
            raise ValueError(
                f"{key} is no circuit: a * is a name like any other, and matches nothing. To steer every circuit "
                "of a component, give the command the component and --all."
            )
        errand = PendingCommand(self._directory, key.workflow_id, str(key))
        await errand.check_task_queue()
        await self._directory.gateway.signal_circuit(key, protocol.COMMAND_SIGNAL, command)
        view = await errand.receipt(command.id, lambda: self._directory.view(key))
        return await self._as_in_its_pool(view.status)

    async def _as_in_its_pool(self, status: Status) -> Status:
        pool = (
            await self._directory.latest(pool_id(status.component, status.action))
            if status.executor
            else None
        )
        if pool and pool.running and status.key in await self._deactivated_by(pool):
            return _deactivated(status, pool)
        return status

    async def _deactivated_by(self, run: Run) -> builtins.list[CircuitKey]:
        if POOL_MEMO not in run.memo.fields:
            return []
        view, whole = pool_memo.read(run.memo.fields[POOL_MEMO].data, for_routing=True)
        # An abridged view lists these first, so it seldom takes a worker to know them all.
        if not whole and all(member.deactivated for member in view.members):
            view = await self._directory.pool(run) or view
        return [CircuitKey(view.component, view.action, m.name) for m in view.members if m.deactivated]


def _deactivated(status: Status, pool: Run) -> Status:
    """Whatever its own circuit says, such an executor gets no calls, and an operator must see that."""
    events = [e for e in pool.recent_events() if (e.name, e.executor) == (DEACTIVATED, status.executor)]
    reason, at = (events[-1].reason, events[-1].at) if events else ("it failed its pool's backstop", None)
    return dataclasses.replace(
        status,
        state="open",
        deactivated=True,
        reason=reason,
        changed_at=at,
        changed_by=None,
        probe_at=None,
        cooldown=None,
    )


def _start(since: Duration | datetime, name: str = "since") -> float:
    if isinstance(since, datetime):
        return since.timestamp()
    return time.time() - seconds(name, since, allow_zero=True)
