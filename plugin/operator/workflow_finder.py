"""Finding workflows without a worker.

Temporal's visibility store can list them, but lags behind. Describing one workflow is exact.
"""

from __future__ import annotations

import asyncio
import heapq
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TypeVar

from temporalio.api.common.v1 import Memo
from temporalio.api.enums.v1 import WorkflowExecutionStatus
from temporalio.api.errordetails.v1 import NamespaceNotFoundFailure
from temporalio.api.workflow.v1 import WorkflowExecutionInfo
from temporalio.api.workflowservice.v1 import ListWorkflowExecutionsRequest
from temporalio.client import Client
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, TemporalGateway, from_memo, is_not_found
from tripgate.activities.pools.commands import pool_view
from tripgate.activities.wire import from_json
from tripgate.circuits.events import Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import View
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.changes import ChangeList
from tripgate.config.settings import load_settings
from tripgate.operator.errors import NoWorkerError
from tripgate.operator.selection import EVERYTHING, Selection
from tripgate.routing.protocol import PoolView

T = TypeVar("T")
R = TypeVar("R")

PAGE_SIZE = 200
# Running or paused. A server that cannot pause would refuse a query that named that status.
IS_LIVE = (
    "ExecutionStatus NOT IN ('Completed', 'Failed', 'Canceled', 'Terminated', 'ContinuedAsNew', 'TimedOut')"
)
_CONFIRMED = 200  # Of a long list, the circuits that were active last are read again.
_LAG_SECONDS = 60
_PARALLEL_READS = 16
_LIVE = (
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_RUNNING,
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_PAUSED,
)
_UNANSWERED = (RPCStatusCode.DEADLINE_EXCEEDED, RPCStatusCode.CANCELLED, RPCStatusCode.FAILED_PRECONDITION)


@dataclass(frozen=True, slots=True)
class Run:
    workflow_id: str
    run_id: str
    workflow_type: str
    task_queue: str
    started_at: float
    running: bool
    continued: bool
    memo: Memo

    @classmethod
    def of(cls, info: WorkflowExecutionInfo) -> Run:
        return cls(
            info.execution.workflow_id,
            info.execution.run_id,
            info.type.name,
            info.task_queue,
            info.start_time.ToMicroseconds() / 1e6,
            running=info.status in _LIVE,
            continued=info.status == WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_CONTINUED_AS_NEW,
            memo=info.memo,
        )

    @property
    def plain_id(self) -> str:
        return self.workflow_id.partition("@")[0]

    def recent_events(self) -> list[Event]:
        return from_memo(self.memo, protocol.RECENT_MEMO, list[Event]) or []


async def each(read: Callable[[T], Awaitable[R]], items: Iterable[T]) -> list[R]:
    """A few at a time, in the order given. The first error stops the rest."""
    waiting = enumerate(items)
    results: dict[int, R] = {}

    async def reader() -> None:
        for place, item in waiting:
            results[place] = await read(item)

    readers = [asyncio.create_task(reader()) for _ in range(_PARALLEL_READS)]
    try:
        await asyncio.gather(*readers)
    finally:
        for task in readers:
            task.cancel()
    return [results[place] for place in range(len(results))]


class WorkflowFinder:
    def __init__(self, client: Client, task_queue: str | None = None) -> None:
        self.gateway = TemporalGateway(client, task_queue or load_settings().task_queue)
        self._steered: dict[str, None] = {}

    def note_change(self, workflow_id: str) -> None:
        """So that a listing shows this client's own command before even the bulletin does."""
        self._steered.pop(workflow_id, None)
        self._steered[workflow_id] = None
        if len(self._steered) > _CONFIRMED:
            del self._steered[next(iter(self._steered))]

    async def latest(self, workflow_id: str) -> Run | None:
        """The workflow's last run, ended or not."""
        try:
            return Run.of(await self.gateway.describe(workflow_id))
        except RPCError as error:
            if is_not_found(error) and not _is_about_the_namespace(error):
                return None
            raise

    async def memo(self, workflow_id: str) -> Memo | None:
        """A running workflow's. Unlike a worker, an operator must hear of a namespace that does not exist."""
        run = await self.latest(workflow_id)
        return run.memo if run and (run.running or run.continued) else None

    async def view(self, key: CircuitKey) -> View:
        memo = await self.memo(key.workflow_id)
        return (memo and from_memo(memo, protocol.VIEW_MEMO, View)) or View.blank(key)

    async def pool(self, run: Run | None) -> PoolView | None:
        if run is None or not (run.running or run.continued):
            return None
        try:
            return await pool_view(self.gateway, run.workflow_id, run.memo, everyone=True)
        except RPCError as error:
            if error.status not in _UNANSWERED:
                raise
            raise NoWorkerError(
                f"The pool {run.workflow_id} is too large to read without a worker, and none on the task "
                f"queue {run.task_queue!r} answered."
            ) from error

    async def search(self, query: str) -> list[Run]:
        client, token = self.gateway.client, b""
        runs: list[Run] = []
        while True:
            request = ListWorkflowExecutionsRequest(
                namespace=client.namespace, query=query, page_size=PAGE_SIZE, next_page_token=token
            )
            page = await client.workflow_service.list_workflow_executions(
                request, retry=True, timeout=2 * RPC_TIMEOUT
            )
            runs += map(Run.of, page.executions)
            if not (token := page.next_page_token):
                return runs

    async def runs(
        self, types: Sequence[str], selection: Selection = EVERYTHING, ended_since: float = math.inf
    ) -> list[Run]:
        """The running workflows of these types, and the last run of any that ended lately.

        The selection only narrows the search, so some runs may not belong to it.
        """
        # Just after continue-as-new, the visibility store may know only the run that ended.
        cutoff = max(0, min(time.time(), ended_since) - _LAG_SECONDS)
        query = (
            f"WorkflowType IN ({', '.join(map(repr, types))}) AND ({IS_LIVE} OR "
            f"CloseTime > '{datetime.fromtimestamp(cutoff, UTC):%Y-%m-%dT%H:%M:%SZ}')"
        )
        # Ids are percent-encoded, so they hold no quotes.
        if starts := " OR ".join(f"WorkflowId STARTS_WITH '{start}'" for start in selection.id_starts):
            query += f" AND ({starts})"
        listed = await self.search(query)
        doubtful = {*filter(selection.may_hold, await self._may_have_changed(listed)), *selection.named_ids}
        runs = {
            run.run_id: run
            for run in listed
            if not run.continued and not (run.running and run.workflow_id in doubtful)
        }
        confirmed = [run for run in await each(self.latest, doubtful) if run and run.workflow_type in types]
        return await self.in_reach(list((runs | {run.run_id: run for run in confirmed}).values()))

    async def in_reach(self, runs: list[Run]) -> list[Run]:
        """This task queue's runs. If it has no fleet, every fleet's, with each name from the first to take it."""
        own = [run for run in runs if run.task_queue == self.gateway.task_queue]
        if len(own) == len(runs) or await self.gateway.has_fleet():
            return own
        ids = {run.workflow_id for run in runs}
        return [run for run in runs if run.plain_id == run.workflow_id or run.plain_id not in ids]

    async def _may_have_changed(self, listed: list[Run]) -> set[str]:
        active = heapq.nlargest(_CONFIRMED, (run for run in listed if run.running), key=_last_active)
        running = {run.workflow_id for run in listed if run.running}
        replaced = {run.workflow_id for run in listed if not run.running} & running
        unlisted = {run.workflow_id for run in listed if run.continued} - running
        queues = {self.gateway.task_queue, *(run.task_queue for run in active)}
        announced = [notice for changes in await each(self.changes, queues) for notice in changes.notices]
        return {*(run.workflow_id for run in active), *replaced, *unlisted, *announced, *self._steered}

    async def changes(self, task_queue: str) -> ChangeList:
        memo = await self.memo(protocol.bulletin_id(task_queue))
        return (memo and from_memo(memo, protocol.BOARD_MEMO, ChangeList)) or ChangeList()


def _is_about_the_namespace(error: RPCError) -> bool:
    return any(detail.Is(NamespaceNotFoundFailure.DESCRIPTOR) for detail in error.grpc_status.details)


def _last_active(run: Run) -> float:
    if protocol.VIEW_MEMO not in run.memo.fields:
        return run.started_at
    return float(from_json(run.memo.fields[protocol.VIEW_MEMO].data, dict)["as_of"])
