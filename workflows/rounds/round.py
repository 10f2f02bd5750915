"""One verification round. It takes no input: its task queue says whose round it is."""

from __future__ import annotations

import asyncio
from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError, ApplicationError

from tripgate.routing.rounds import protocol
from tripgate.routing.rounds.protocol import (
    Answered,
    Batch,
    Challenge,
    Findings,
    Graded,
    Group,
    Plan,
    Reruns,
    RoundReport,
    Seat,
)
from tripgate.workflows.rounds.pages import round_page
from tripgate.workflows.rounds.steps import SLACK_SECONDS, WORKER_LOST_AFTER, report, unless_cancelled

_STEP_TIMEOUT = timedelta(seconds=protocol.STEP_SECONDS + SLACK_SECONDS)
_THRICE = RetryPolicy(maximum_attempts=3)


@workflow.defn(name=protocol.ROUND_WORKFLOW)
class RoundWorkflow:
    def __init__(self) -> None:
        self._ends_at = 0.0

    @workflow.run
    async def run(self) -> None:
        began_at, round_id = workflow.time(), workflow.info().workflow_id
        workflow.set_current_details("Fetching tasks.")
        try:
            plan: Plan = await workflow.execute_activity(
                protocol.PLAN_ACTIVITY,
                result_type=Plan,
                summary="Fetch tasks and pick their groups",
                start_to_close_timeout=_STEP_TIMEOUT,
                retry_policy=_THRICE,
            )
        except ActivityError as error:
            unless_cancelled(error)
            cause = error.cause.type if isinstance(error.cause, ApplicationError) else "timeout"
            return await self._finish(RoundReport(round_id, note=f"fetching tasks failed ({cause})"), [])
        self._ends_at = began_at + plan.cap
        workflow.set_current_details("Waiting for the executors.")
        results = await asyncio.gather(
            *(self._ask(group, number) for number, group in enumerate(plan.groups, 1))
        )
        answered = [result for result in results if result]
        skipped = plan.refused_tasks + len(results) - len(answered)
        if not answered:
            note = "every task was skipped" if skipped else "no tasks"
            return await self._finish(RoundReport(round_id, 0, skipped, note, members=plan.members), [])
        findings: Findings = await workflow.execute_activity(
            protocol.SCORE_ACTIVITY,
            answered,
            result_type=Findings,
            summary="Compare the answers",
            start_to_close_timeout=timedelta(minutes=1),
            retry_policy=RetryPolicy(maximum_interval=timedelta(minutes=1), maximum_attempts=10),
        )
        batch, note = None, ""
        if findings.reruns and plan.queue_is_full:
            note = "no reruns, as the queue is full"
        elif findings.reruns:
            batch = Batch(f"{round_id}/reruns", len(findings.reruns))
            await workflow.start_child_workflow(
                protocol.RERUNS_WORKFLOW,
                Reruns(findings.reruns, plan.rerun_deadline),
                id=batch.id,
                parent_close_policy=workflow.ParentClosePolicy.ABANDON,
                cancellation_type=workflow.ChildWorkflowCancellationType.ABANDON,
            )
        result = RoundReport(round_id, len(answered), skipped, note, findings.marks, plan.members, batch)
        await self._finish(result, answered)

    async def _ask(self, group: Group, number: int) -> Answered | None:
        if not (left := self._time_left()):
            return None
        try:
            challenge: Challenge = await workflow.execute_activity(
                protocol.PREPARE_ACTIVITY,
                group.task,
                result_type=Challenge,
                summary=f"Prepare task {number}",
                start_to_close_timeout=_STEP_TIMEOUT,
                schedule_to_close_timeout=left,
                retry_policy=_THRICE,
            )
        except ActivityError as error:
            unless_cancelled(error)
            return None
        replies = await asyncio.gather(*(self._call(challenge, seat, number) for seat in group.seats))
        return Answered(challenge, list(replies))

    async def _call(self, challenge: Challenge, seat: Seat, number: int) -> Graded:
        """The activity times the executor itself, so only a lost worker causes another attempt."""
        if left := self._time_left():
            try:
                graded: Graded = await workflow.execute_activity(
                    protocol.CALL_ACTIVITY,
                    args=[challenge, seat],
                    result_type=Graded,
                    summary=f"Task {number}, {seat.role}",
                    start_to_close_timeout=timedelta(seconds=seat.deadline + SLACK_SECONDS),
                    heartbeat_timeout=WORKER_LOST_AFTER,
                    schedule_to_close_timeout=left,
                    retry_policy=_THRICE,
                )
                return graded
            except ActivityError as error:
                unless_cancelled(error)
        return Graded(seat, "late", "the round did not get its reply in time")

    def _time_left(self) -> timedelta:
        return timedelta(seconds=max(0, round(self._ends_at - workflow.time(), 3)))

    async def _finish(self, result: RoundReport, answered: list[Answered]) -> None:
        workflow.set_current_details(round_page(result, answered))
        await report(protocol.REPORT_ACTIVITY, result)
