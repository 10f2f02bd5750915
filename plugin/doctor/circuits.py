"""Whether the circuits' workflows make progress, and their gates can judge what they get."""

from __future__ import annotations

import shlex
import time

from temporalio.api.enums.v1 import WorkflowExecutionStatus
from temporalio.service import RPCError

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, is_not_found
from tripgate.circuits.sync.protocol import BULLETIN_WORKFLOW, CIRCUIT_WORKFLOWS, DELIVER_ACTIVITY
from tripgate.circuits.wording import counted, duration, moment
from tripgate.doctor.finding import Finding
from tripgate.operator import Circuits
from tripgate.operator.workflow_finder import Run, WorkflowFinder, each
from tripgate.routing.protocol import POOL_WORKFLOW

STUCK_SECONDS = 60.0
_FAILING_ATTEMPT = 3  # A worker that restarts costs a task one attempt.
_MOST_WORKFLOWS = 1000
_MOST_FINDINGS = 10
_UNJUDGED_SECONDS = 3600


async def check_workflows(finder: WorkflowFinder) -> list[Finding]:
    listed = await finder.runs([*CIRCUIT_WORKFLOWS, POOL_WORKFLOW, BULLETIN_WORKFLOW])
    runs = [run for run in listed if run.running]
    looked_at = runs[:_MOST_WORKFLOWS]
    troubles = [it for found in await each(lambda run: _troubles(finder, run), looked_at) for it in found]
    of_all = f" of {len(runs):,}" if len(runs) > len(looked_at) else ""
    fine = f"None is stuck. Looked at {counted(len(looked_at), 'workflow')}{of_all}."
    return _first_few(troubles) or [Finding("workflows", "ok", fine)]


async def _troubles(finder: WorkflowFinder, run: Run) -> list[Finding]:
    handle = finder.gateway.client.get_workflow_handle(run.workflow_id)
    try:
        described = (await handle.describe(rpc_timeout=RPC_TIMEOUT)).raw_description
    except RPCError as error:
        if is_not_found(error):
            return []
        raise
    name, task, troubles = run.workflow_id, described.pending_workflow_task, []
    which = f"--namespace {shlex.quote(finder.gateway.client.namespace)} --workflow-id {shlex.quote(name)}"
    waited = time.time() - task.scheduled_time.ToMicroseconds() / 1e6
    if described.workflow_execution_info.status == WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_PAUSED:
        troubles.append((f"{name} is paused.", f"Run: temporal workflow unpause {which}"))
    elif task.attempt >= _FAILING_ATTEMPT:
        mend = (
            f"Its history and the worker's log say why. To start it afresh, without its state and overrides, "
            f"run: temporal workflow terminate {which}"
        )
        troubles.append((f"{name} keeps failing its workflow task (attempt {task.attempt}).", mend))
    elif described.HasField("pending_workflow_task") and waited > STUCK_SECONDS:
        mend = f"Start a worker on the task queue {run.task_queue!r}, or add one if those there are busy."
        troubles.append((f"{name} has waited {duration(waited)} for a worker.", mend))
    failures = {
        activity.last_failure.message
        for activity in described.pending_activities
        if activity.activity_type.name == DELIVER_ACTIVITY and activity.HasField("last_failure")
    }
    mend = "Mend the webhook or on_alert. The alert is tried again by itself."
    troubles += [(f"{name} cannot deliver an event: {message}.", mend) for message in sorted(failures)]
    return [Finding("workflows", "broken", text, mend) for text, mend in troubles]


async def check_gates(circuits: Circuits) -> list[Finding]:
    findings = []
    for status in await circuits.list():
        if status.unjudged_at is not None:
            lately = time.time() - status.unjudged_at < _UNJUDGED_SECONDS
            text = (
                f"{status.key} gave {counted(status.calls.unjudged, 'answer')} that no rule reads, the last at "
                f"{moment(status.unjudged_at)}. A blank one would pass as good."
            )
            mend = (
                "Say where the answer is: gate(..., answer=...). An hour after the last, this is only a note."
            )
            findings.append(Finding("gates", "broken" if lately else "note", text, mend))
        if status.state != "closed":
            text = f"{status.key} is {status.state}: {status.reason}."
            findings.append(Finding("gates", "note", text, "tripgate show says what failed."))
        elif status.degradation:
            text = f"{status.key} is closed, but has alerted: {status.degradation}."
            findings.append(Finding("gates", "note", text, "tripgate show has the counts."))
        if status.disabled:
            text = f"{status.key} is disabled, so its answers pass whatever they hold."
            findings.append(Finding("gates", "note", text, "Enable it with tripgate reset."))
    findings.sort(key=lambda finding: finding.level != "broken")
    return _first_few(findings) or [
        Finding("gates", "ok", "None has reported an answer that it cannot judge.")
    ]


def _first_few(findings: list[Finding]) -> list[Finding]:
    shown, rest = findings[:_MOST_FINDINGS], findings[_MOST_FINDINGS:]
    if rest:
        mend = "Mend those above, and run tripgate doctor again."
        shown.append(Finding(rest[0].check, rest[0].level, f"And {len(rest):,} more.", mend))
    return shown
