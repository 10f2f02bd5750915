"""An activity's options as the server has them now.

`activity.info()` keeps the old timeouts after `temporal activity update-options`. It has no retry policy before
server 1.28, or in an eager task of 1.31.
"""

from __future__ import annotations

from dataclasses import replace

from temporalio import activity
from temporalio.api.common.v1 import WorkflowExecution
from temporalio.api.workflow.v1 import PendingActivityInfo
from temporalio.api.workflowservice.v1 import DescribeWorkflowExecutionRequest
from temporalio.client import Client
from temporalio.common import RetryPolicy

from tripgate.activities.background import logger, within

_LONGEST_WAIT = 2.0


async def live_options(client: Client, info: activity.Info, patience: float) -> activity.Info | None:
    """None if the server cannot say in time."""
    if info.is_local or not info.workflow_id or patience <= 0:
        return None
    execution = WorkflowExecution(workflow_id=info.workflow_id, run_id=info.workflow_run_id or "")
    request = DescribeWorkflowExecutionRequest(namespace=client.namespace, execution=execution)
    try:
        asking = client.workflow_service.describe_workflow_execution(request)
        described = await within(min(patience, _LONGEST_WAIT), asking)
    except Exception:
        logger.debug("Could not read the options of the activity %s", info.activity_id, exc_info=True)
        return None
    mine = (each for each in described.pending_activities if each.activity_id == info.activity_id)
    return next((_with_options(info, pending) for pending in mine), None)


def _with_options(info: activity.Info, pending: PendingActivityInfo) -> activity.Info:
    options = pending.activity_options
    if not options.HasField("retry_policy"):  # An older server tells only this much.
        policy = info.retry_policy or RetryPolicy(maximum_attempts=pending.maximum_attempts)
        return replace(info, retry_policy=policy)
    return replace(
        info,
        retry_policy=RetryPolicy.from_proto(options.retry_policy),
        schedule_to_close_timeout=options.schedule_to_close_timeout.ToTimedelta() or None,
        start_to_close_timeout=options.start_to_close_timeout.ToTimedelta() or None,
    )
