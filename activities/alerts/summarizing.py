"""Keeps a burst of alerts from flooding the webhook, whichever processes deliver them."""

from __future__ import annotations

import hashlib
from dataclasses import replace

from temporalio.client import WithStartWorkflowOperation
from temporalio.common import WorkflowIDConflictPolicy

from tripgate.activities.alerts.dispatch import Receiver
from tripgate.activities.background import logger, within
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.events import SUMMARY, Event
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.request_budget import MESSAGE

_SECONDS = 5


class Summarizing:
    def __init__(self, fleet: FleetConnection, webhook: Receiver) -> None:
        self._fleet, self._gateway, self._webhook = fleet, fleet.gateway, webhook

    async def __call__(self, event: Event) -> None:
        if event.name == SUMMARY or await self._is_admitted(event):
            await self._webhook(event)

    async def _is_admitted(self, event: Event) -> bool:
        """In doubt it is, as one alert too many is better than one lost."""
        self._fleet.spend(MESSAGE)
        task_queue = self._gateway.task_queue
        start: WithStartWorkflowOperation[object, None] = WithStartWorkflowOperation(
            protocol.BURST_WORKFLOW,
            args=[None],
            id=protocol.burst_id(task_queue),
            task_queue=task_queue,
            id_conflict_policy=WorkflowIDConflictPolicy.USE_EXISTING,
        )
        asking = self._gateway.client.execute_update_with_start_workflow(
            protocol.ADMIT_UPDATE,
            replace(event, outage=None, cost=None),
            start_workflow_operation=start,
            id=hashlib.sha256(event.id.encode()).hexdigest(),  # So that a retry gets the same answer.
            result_type=bool,
        )
        try:
            return bool(await within(_SECONDS, asking))
        except Exception:
            logger.debug("Could not ask whether to sum up an alert", exc_info=True)
            return True
