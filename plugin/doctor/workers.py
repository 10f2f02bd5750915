"""Whether a worker runs the circuits, and who hears of their events."""

from __future__ import annotations

import time
from datetime import timedelta

from temporalio.api.enums.v1 import TaskQueueType
from temporalio.client import WorkflowQueryFailedError
from temporalio.service import RPCError

from tripgate.activities.fleet.gateway import is_not_found, will_never_say
from tripgate.circuits.sync.protocol import BULLETIN_WORKFLOW, bulletin_id
from tripgate.doctor.finding import Finding
from tripgate.operator.workflow_finder import IS_LIVE, WorkflowFinder

ANSWER_SECONDS = 8.0  # Long enough for Temporal to give up on a worker that has gone, and try another.
_RECEIVERS = {"webhook": "the alert webhook", "callback": "on_alert", "telemetry": "telemetry"}


async def check_worker(finder: WorkflowFinder) -> list[Finding]:
    gateway = finder.gateway
    queue = gateway.task_queue
    polled = await gateway.is_polled(queue, TaskQueueType.TASK_QUEUE_TYPE_WORKFLOW, retry=True)
    if not (polled and await _answers(finder)):
        mend = "Start a worker with TripgatePlugin, or run: tripgate worker"
        runs = await finder.search(f"WorkflowType = '{BULLETIN_WORKFLOW}' AND {IS_LIVE}")
        if others := sorted({run.task_queue for run in runs} - {queue}):
            mend = (
                f"Tripgate has run on {', '.join(map(repr, others[:5]))}: check TRIPGATE_TASK_QUEUE. {mend}"
            )
        text = (
            f"No worker answers on the task queue {queue!r}, so circuits are not shared and no alert is sent."
        )
        return [Finding("worker", "broken", text, mend)]
    findings = [Finding("worker", "ok", f"A worker runs the task queue {queue!r}.")]
    if await gateway.has_first_release_workers():
        text = "In the last five minutes, a worker of 0.1.0 or one that is not Tripgate's polled that queue."
        mend = "Finish the upgrade, and keep your own workers on other task queues."
        findings.append(Finding("worker", "note", text, mend))
    return findings


async def _answers(finder: WorkflowFinder) -> bool:
    """Temporal lists a poller for five minutes after it has gone. Only a live one answers a query."""
    bulletin = finder.gateway.client.get_workflow_handle(bulletin_id(finder.gateway.task_queue))
    try:
        await bulletin.query("__stack_trace", rpc_timeout=timedelta(seconds=ANSWER_SECONDS))
    except WorkflowQueryFailedError:
        return False
    except RPCError as error:
        return is_not_found(error) or will_never_say(error)  # The pollers are then all there is to go by.
    return True


async def check_search_attributes(finder: WorkflowFinder) -> list[Finding]:
    if await finder.gateway.has_search_attributes():
        return [Finding("search attributes", "ok", "They are registered.")]
    text = "They are not registered, so the Temporal UI cannot filter circuits by state or name."
    return [Finding("search attributes", "note", text, "Run: tripgate setup")]


async def check_receivers(finder: WorkflowFinder, *, has_webhook_here: bool) -> list[Finding]:
    gateway, findings, known = finder.gateway, [], set()
    changes = await finder.changes(gateway.task_queue)
    for kind, name in _RECEIVERS.items():
        queue = f"{gateway.task_queue}.{kind}"
        if await gateway.is_polled(queue, TaskQueueType.TASK_QUEUE_TYPE_ACTIVITY, retry=True):
            findings.append(Finding("receivers", "ok", f"A process had {name} in the last five minutes."))
        elif changes.has_receiver(time.time(), kind):
            text = f"The process that had {name} has gone, and events wait for it."
            mend = "Start it again. If you removed it on purpose, Tripgate forgets it within a day."
            findings.append(Finding("receivers", "broken", text, mend))
        else:
            continue
        known.add(kind)
    if has_webhook_here and "webhook" not in known:
        text = "TRIPGATE_ALERT_WEBHOOK_URL is set here, but no worker has it."
        findings.append(
            Finding("receivers", "note", text, "Set it for a worker too, and restart that worker.")
        )
    elif not known & {"webhook", "callback"}:
        mend = "Set TRIPGATE_ALERT_WEBHOOK_URL for a worker, or give TripgatePlugin an on_alert."
        findings.append(Finding("receivers", "note", "Nobody is alerted when a circuit opens.", mend))
    return findings
