"""Listing the workflows that got a fallback, from what their histories hold anyway."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
from temporalio.client import Client, WorkflowExecution
from temporalio.converter import DataConverter
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, is_not_found
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status
from tripgate.circuits.sync.protocol import BULLETIN_WORKFLOW, BURST_WORKFLOW, CIRCUIT_WORKFLOWS
from tripgate.circuits.wording import counted, duration, moment
from tripgate.operator.degraded_calls import CallReader, DegradedCall, endings
from tripgate.operator.workflow_finder import IS_LIVE, PAGE_SIZE, each
from tripgate.routing.protocol import POOL_WORKFLOW

_OWN_WORKFLOWS = (*CIRCUIT_WORKFLOWS, BULLETIN_WORKFLOW, BURST_WORKFLOW, POOL_WORKFLOW)
_MARGIN = 5  # Seconds around an outage: workers hear of its end a little later, and clocks differ.


@dataclass(frozen=True)
class AffectedWorkflow:
    """`status` is the run's, such as `running` or `failed`. It is `confirmed` if one of its calls is.

    `reset_event_id` is for `temporal workflow reset --event-id`, which then repeats the first of the calls.
    """

    workflow_id: str
    run_id: str
    workflow_type: str
    status: str
    confirmed: bool
    calls: list[DegradedCall]
    reset_event_id: int = 0


@dataclass(frozen=True)
class Affected:
    """`read` counts the histories that were read. `warnings` has a sentence for each gap that the search met.

    `unconfirmed` workflows got a fallback or `Unavailable` from some circuit, which may be another.
    """

    since: float
    until: float
    read: int
    workflows: list[AffectedWorkflow]
    warnings: list[str]
    unconfirmed: list[AffectedWorkflow] = field(default_factory=list)


def span(
    status: Status, since: float | None, until: float | None, providers: Sequence[Status] = ()
) -> tuple[float, float]:
    """What is not given comes from the last outage, its own or a provider's. A given start runs until now."""
    now = time.time()
    outages = [each.last_outage for each in (status, *providers) if each.last_outage]
    outage = max(outages, key=lambda it: (it.closed_at or now, -it.opened_at), default=None)
    if since is None:
        if outage is None:
            raise ValueError(
                f"{status.key} has no outage on record. Check the names, or say where to start, as with --since 24h."
            )
        since = min([outage.opened_at, *(failure.at for failure in outage.failures)]) - _MARGIN
        if until is None and outage.closed_at is not None:
            until = outage.closed_at + _MARGIN
    since, until = max(0, since), now + _MARGIN if until is None else max(0, min(until, now + _MARGIN))
    if since > until:
        raise ValueError("since must be before until, and not in the future")
    return since, until


async def find_affected(
    client: Client,
    converter: DataConverter,
    circuit: CircuitKey,
    since: float,
    until: float,
    query: str,
    limit: int,
) -> Affected:
    """`converter` is the application's."""
    runs = await _runs(client, since, until, query, limit + 1)

    async def read(run: WorkflowExecution) -> CallReader | None:
        reader = CallReader(converter, circuit, since, until)
        handle = client.get_workflow_handle(run.id, run_id=run.run_id)
        events = handle.fetch_history_events(skip_archival=True, rpc_timeout=4 * RPC_TIMEOUT)
        try:
            async for ending in endings(events, client.namespace, run.id, run.workflow_type, run.task_queue):
                await reader.take(ending)
        except RPCError as error:
            if is_not_found(error):
                return None
            raise
        return reader

    readers = await each(read, runs[:limit])
    found = [_affected(run, it.calls) for run, it in zip(runs, readers, strict=False) if it and it.calls]
    found.sort(key=lambda workflow: workflow.calls[0].at)
    gone, unreadable = readers.count(None), sum(bool(it and it.unreadable) for it in readers)
    warnings = [*await _past_retention(client, since), *await _standalone(client, since, until)]
    if len(runs) > limit:
        warnings.append(
            f"More than {counted(limit, 'workflow')} ran in that time, and the rest were not read. "
            f"Raise the limit, or narrow the time or the query."
        )
    if gone:
        warnings.append(f"The history of {counted(gone, 'workflow')} has been deleted.")
    if unreadable:
        warnings.append(
            f"Results in {counted(unreadable, 'workflow')} are encrypted or stored elsewhere, and could not be "
            f"read. Give --codec-endpoint, or call Circuits(client).affected() with your data converter."
        )
    if unconfirmed := [workflow for workflow in found if not workflow.confirmed]:
        warnings.append(
            f"For {counted(len(unconfirmed), 'workflow')} the circuit is unconfirmed, as the result is encrypted or "
            f"from a worker of 0.1.0. The JSON lists those apart, under unconfirmed."
        )
    confirmed = [workflow for workflow in found if workflow.confirmed]
    return Affected(since, until, len(readers) - gone, confirmed, warnings, unconfirmed)


def _affected(run: WorkflowExecution, calls: list[DegradedCall]) -> AffectedWorkflow:
    status = run.status.name.lower() if run.status else "unknown"
    calls = [call for call in calls if call.confirmed] or calls
    first_event = min(call.reset_event_id for call in calls)
    return AffectedWorkflow(
        run.id, run.run_id, run.workflow_type, status, calls[0].confirmed, calls, first_event
    )


async def _runs(client: Client, since: float, until: float, query: str, most: int) -> list[WorkflowExecution]:
    wanted = (
        f"WorkflowType NOT IN ({', '.join(map(repr, _OWN_WORKFLOWS))}) "
        f"AND {_overlaps(since, until, IS_LIVE)}" + (f" AND ({query})" if query.strip() else "")
    )
    listing = client.list_workflows(wanted, limit=most, page_size=PAGE_SIZE, rpc_timeout=2 * RPC_TIMEOUT)
    try:
        return list(
            {run.run_id: run async for run in listing}.values()
        )  # One that ends meanwhile comes twice.
    except RPCError as error:
        if query and error.status == RPCStatusCode.INVALID_ARGUMENT:
            raise ValueError(f"Temporal does not accept the query: {error.message}") from None
        raise


def _overlaps(since: float, until: float, is_live: str) -> str:
    start, end = (datetime.fromtimestamp(at, UTC).isoformat() for at in (since, until))
    return f"StartTime <= '{end}' AND ({is_live} OR CloseTime >= '{start}')"


async def _past_retention(client: Client, since: float) -> list[str]:
    with suppress(RPCError):  # Not every client may ask.
        request = DescribeNamespaceRequest(namespace=client.namespace)
        described = await client.workflow_service.describe_namespace(request, timeout=RPC_TIMEOUT)
        kept = described.config.workflow_execution_retention_ttl.ToSeconds()
        if kept and since < (oldest := time.time() - kept):
            return [
                f"The namespace's retention is {duration(kept)}: workflows that ended before {moment(oldest)} are gone."
            ]
    return []


async def _standalone(client: Client, since: float, until: float) -> list[str]:
    with suppress(RPCError):  # Not every server has them.
        query = _overlaps(since, until, "ExecutionStatus = 'Running'")
        if count := (await client.count_activities(query, rpc_timeout=RPC_TIMEOUT)).count:
            return [f"Standalone activities ran in that time ({count:,}), and were not read."]
    return []
