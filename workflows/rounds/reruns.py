"""One round's reruns. They wait here, so that the queue on the scoreboard holds no task or answer."""

from __future__ import annotations

from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError

from tripgate.circuits.wording import counted
from tripgate.routing.rounds import protocol
from tripgate.routing.rounds.protocol import Forfeit, Rerun, RerunReport, Reruns, Ruling
from tripgate.workflows.details import code
from tripgate.workflows.rounds.steps import SLACK_SECONDS, WORKER_LOST_AFTER, report, unless_cancelled

_LONGEST_WAIT = timedelta(days=30)


@workflow.defn(name=protocol.RERUNS_WORKFLOW)
class RerunsWorkflow:
    def __init__(self) -> None:
        self._has_turn = False

    @workflow.run
    async def run(self, reruns: Reruns) -> None:
        workflow.set_current_details(f"{counted(len(reruns.jobs), 'rerun')}, waiting in the queue.")
        try:
            await workflow.wait_condition(
                lambda: self._has_turn, timeout=_LONGEST_WAIT, timeout_summary="Give up waiting"
            )
        except TimeoutError:  # Its scoreboard was terminated.
            return
        rulings: list[tuple[str, Ruling]] = []
        forfeits: list[Forfeit] = []
        for number, job in enumerate(reruns.jobs, 1):
            workflow.set_current_details(f"Running rerun {number} of {len(reruns.jobs)}.")
            ruled = await self._rerun(job, reruns.deadline, number)
            rulings += ruled
            forfeits += job.forfeits(ruled)
        workflow.set_current_details("\n".join(f"- {code(name)}: **{ruling}**" for name, ruling in rulings))
        result = RerunReport(workflow.info().workflow_id, rulings, forfeits=forfeits)
        await report(protocol.REPORT_RERUNS_ACTIVITY, result)

    @workflow.signal(name=protocol.TURN_SIGNAL, description="Used by the scoreboard: run these reruns now.")
    def take_turn(self, *_: object) -> None:
        self._has_turn = True

    async def _rerun(self, job: Rerun, deadline: float, number: int) -> list[tuple[str, Ruling]]:
        try:
            rulings: list[tuple[str, Ruling]] = await workflow.execute_activity(
                protocol.RERUN_ACTIVITY,
                job,
                result_type=list[tuple[str, Ruling]],
                summary=f"Rerun {number}",
                start_to_close_timeout=timedelta(seconds=deadline + SLACK_SECONDS),
                heartbeat_timeout=WORKER_LOST_AFTER,
                retry_policy=RetryPolicy(maximum_attempts=3),
            )
        except ActivityError as error:
            unless_cancelled(error)
            return job.inconclusive()
        return rulings
