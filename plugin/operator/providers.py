"""Finds the providers' circuits that stand before an action's own."""

from __future__ import annotations

import time

from tripgate.activities.fleet.gateway import from_memo
from tripgate.activities.gate.worker_facts import action_names
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync.protocol import PROVIDER_WORKFLOW, VIEW_MEMO
from tripgate.operator.workflow_finder import WorkflowFinder


async def providers_of(finder: WorkflowFinder, action: CircuitKey) -> list[Status]:
    """Only a provider knows of the link, and only for the actions that have used it most lately."""
    if action.is_provider or action.executor:
        return []
    _, name = action_names(action.names)
    runs = [run for run in await finder.runs([PROVIDER_WORKFLOW]) if run.running]
    views = (from_memo(run.memo, VIEW_MEMO, View) for run in runs)
    return [view.status_at(time.time()) for view in views if view and name in view.status.actions]
