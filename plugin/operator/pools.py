"""Reading and steering pools."""

from __future__ import annotations

import builtins
import uuid
from dataclasses import dataclass
from typing import Any, Literal

from temporalio.client import Client

from tripgate.activities.pools.commands import send_to_pool
from tripgate.circuits.keys import CircuitKey, checked_name
from tripgate.circuits.machine import State
from tripgate.operator.commands import PendingCommand, author, checked_json, checked_note
from tripgate.operator.workflow_finder import WorkflowFinder, each
from tripgate.routing.pool import Executor
from tripgate.routing.protocol import POOL_WORKFLOW, MemberView, PoolCommand, PoolView, pool_id
from tripgate.routing.shares import traffic_shares

Health = Literal["healthy", "excluded", "probe", "deactivated"]

_HEALTH: dict[State, Health] = {"closed": "healthy", "open": "excluded", "half-open": "probe"}
_MAX_META_BYTES = 4096  # It is written again with every change of the pool's memo.


@dataclass(frozen=True)
class ExecutorStatus:
    """`share` is its part of the traffic now, before any filter."""

    name: str
    state: Health
    reputation: float
    share: float
    stake: float
    tier: int
    good: int
    missed: int
    suspect: bool


@dataclass(frozen=True)
class PoolStatus:
    """`declared` is false until a worker has called the pool, and told it of the executors in the code."""

    component: str
    action: str
    executors: dict[str, ExecutorStatus]
    epoch: int
    next_epoch_at: float | None
    declared: bool


class Pools:
    """Like `Circuits`, for pools. Changes are durable, reach every worker, and outrank what the code declares.

    A joined executor's `meta` is stored unencrypted, up to 4 KB each and 250 KB in all.
    """

    def __init__(self, client: Client, *, task_queue: str | None = None) -> None:
        self._directory = WorkflowFinder(client, task_queue)

    async def get(self, component: str, action: str) -> PoolStatus:
        """A pool that has had no call yet has no executors."""
        view = await self._view(CircuitKey(component, action))
        return await self._status(view or PoolView(component, action))

    async def list(self) -> builtins.list[PoolStatus]:
        """Every pool that has a workflow."""
        runs = await self._directory.runs([POOL_WORKFLOW])
        views = [view for run in runs if run.running and (view := await self._directory.pool(run))]
        return [await self._status(view) for view in sorted(views, key=lambda v: (v.component, v.action))]

    async def join(
        self, component: str, action: str, executor: Executor, *, reason: str = "", by: str | None = None
    ) -> PoolStatus:
        """Add an executor, or change one. Its `meta` must be JSON, and is stored unencrypted."""
        values = {executor.name: executor.stake}
        meta = checked_json("meta", dict(executor.meta), _MAX_META_BYTES)
        return await self._command(
            component, action, "join", reason, by, values=values, tier=executor.tier, meta=meta
        )

    async def leave(
        self, component: str, action: str, executor: str, *, reason: str = "", by: str | None = None
    ) -> PoolStatus:
        """Take an executor out until it joins again, even if the code declares it."""
        return await self._command(component, action, "leave", reason, by, values={executor: 0})

    async def set_stake(
        self,
        component: str,
        action: str,
        executor: str,
        stake: float,
        *,
        reason: str = "",
        by: str | None = None,
    ) -> PoolStatus:
        """Set an executor's share of the traffic, relative to the others in its tier."""
        values = {executor: Executor(executor, stake).stake}
        return await self._command(component, action, "stake", reason, by, values=values)

    async def set_reputation(
        self,
        component: str,
        action: str,
        executor: str,
        reputation: float,
        *,
        reason: str = "",
        by: str | None = None,
    ) -> PoolStatus:
        """From 0 to 100. Misses lower it from there, and good calls bring it back no higher."""
        if (
            isinstance(reputation, bool)
            or not isinstance(reputation, int | float)
            or not 0 <= reputation <= 100
        ):
            raise ValueError(f"a reputation is from 0 to 100, not {reputation!r}")
        return await self._command(component, action, "reputation", reason, by, values={executor: reputation})

    async def restore(
        self, component: str, action: str, executor: str, *, reason: str = "", by: str | None = None
    ) -> PoolStatus:
        """Bring back an executor that the backstop deactivated, with a clean record."""
        return await self._command(component, action, "restore", reason, by, values={executor: 0})

    async def new_epoch(
        self, component: str, action: str, *, reason: str = "", by: str | None = None
    ) -> PoolStatus:
        """Wipe exclusions and recent misses. Deactivations and set reputations stay."""
        return await self._command(component, action, "epoch", reason, by)

    async def _command(
        self, component: str, action: str, kind: Any, reason: str, by: str | None, **fields: Any
    ) -> PoolStatus:
        key, workflow_id = CircuitKey(component, action), pool_id(component, action)
        command = PoolCommand(uuid.uuid4().hex, kind, author(by), checked_note("reason", reason), **fields)
        for name in command.values:
            checked_name("executor", name)
        errand = PendingCommand(self._directory, workflow_id, f"the pool {key}")
        await errand.check_task_queue()
        await send_to_pool(self._directory.gateway, key, command)
        return await self._status(await errand.receipt(command.id, lambda: self._view(key)))

    async def _view(self, key: CircuitKey) -> PoolView | None:
        return await self._directory.pool(await self._directory.latest(pool_id(key.component, key.action)))

    async def _status(self, view: PoolView) -> PoolStatus:
        async def health(member: MemberView) -> Health:
            if member.deactivated:
                return "deactivated"
            circuit = await self._directory.view(CircuitKey(view.component, view.action, member.name))
            return _HEALTH[circuit.status.state]

        members = list(zip(view.members, await each(health, view.members), strict=True))
        shares = traffic_shares(view, {member.name for member, state in members if state != "healthy"})
        executors = {
            m.name: ExecutorStatus(
                m.name, state, m.reputation, shares[m.name], m.stake, m.tier, m.good, m.missed, m.suspect
            )
            for m, state in members
        }
        return PoolStatus(
            view.component, view.action, executors, view.epoch, view.next_epoch_at, view.declared
        )
