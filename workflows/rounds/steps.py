"""What a round and its reruns do alike."""

from __future__ import annotations

from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError, CancelledError

SLACK_SECONDS = 15  # For grading, after an executor has used all its time.
WORKER_LOST_AFTER = timedelta(seconds=10)


def unless_cancelled(error: ActivityError) -> None:
    if isinstance(error.cause, CancelledError):
        raise error


async def report(activity: str, message: object) -> None:
    """Through an activity, as a signal from here would be encoded by the user's codec."""
    await workflow.execute_activity(
        activity,
        message,
        summary="Tell the scoreboard",
        start_to_close_timeout=timedelta(seconds=10),
        retry_policy=RetryPolicy(maximum_interval=timedelta(seconds=30)),
    )
