"""The long-lived workflow of a pool's rounds. It holds only names and numbers."""

from __future__ import annotations

import asyncio
import dataclasses
from collections.abc import Awaitable, Callable
from datetime import timedelta

from temporalio import workflow
from temporalio.common import RawValue, RetryPolicy
from temporalio.exceptions import ActivityError, FailureError

from tripgate.activities import memos
from tripgate.activities.wire import from_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import STATUS_QUERY
from tripgate.routing.rounds import protocol
from tripgate.routing.rounds.protocol import RerunReport, RoundReport, Standings
from tripgate.routing.rounds.scoreboard import Scoreboard
from tripgate.workflows.history import Wakeup, history_is_long
from tripgate.workflows.inputs import guarded
from tripgate.workflows.rounds.budgets import handed_over, standings_memo
from tripgate.workflows.rounds.pages import scoreboard_page
from tripgate.workflows.rounds.steps import SLACK_SECONDS

_COMMANDS_AT_ONCE = 10
_CHECK_RERUNS_SECONDS = 300


@workflow.defn(name=protocol.SCOREBOARD_WORKFLOW)
class ScoreboardWorkflow:
    @workflow.init
    def __init__(self, key: CircuitKey, carried: Scoreboard | None) -> None:
        if carried and carried.packed:
            carried = from_json(memos.unpack(carried.packed), Scoreboard)
        self._board = carried or Scoreboard(key.component, key.action)
        self._busy: dict[str, asyncio.Task[None]] = {}
        self._changed = False
        self._shown: Standings | None = None
        self._turn: str | None = None
        self._check_turn_at = 0.0

    @workflow.run
    async def run(self, key: CircuitKey, carried: Scoreboard | None) -> None:
        wakeup = Wakeup()
        while True:
            self._changed = False
            for name in [name for name, task in self._busy.items() if task.done()]:
                self._busy.pop(name).result()
            self._show()
            waiting = []
            if not history_is_long():
                waiting = self._start_what_is_due()
            elif not self._busy:  # Nothing is left in flight, to arrive after what the next run sends.
                workflow.continue_as_new(
                    args=[key, handed_over(self._board)], memo=standings_memo(self._board.view())
                )
            wakeup.set(*min(waiting, default=(None, "")))
            await workflow.wait_condition(
                lambda: self._changed or wakeup.rang or any(task.done() for task in self._busy.values())
            )

    @workflow.signal(name=protocol.ROUND_SIGNAL, description="Used by rounds: each executor's marks.")
    @guarded
    def round(self, report: RoundReport | None = None) -> None:
        if report is None:  # The UI can send any signal without its argument.
            return
        board, self._changed = self._board, True
        board.add_round(workflow.time(), report)
        if board.queue_is_growing:
            workflow.logger.warning("The rerun queue keeps growing: %d are waiting", board.queued_reruns)

    @workflow.signal(name=protocol.RERUNS_SIGNAL, description="Used by reruns: the reference's rulings.")
    @guarded
    def reruns(self, report: RerunReport | None = None) -> None:
        if report:
            # A worker of 0.1.0 may have taken this report, and ignored them.
            if report.forfeits and not workflow.patched("rounds-forfeits"):
                report = dataclasses.replace(report, forfeits=[])
            self._board.add_reruns(report)
            self._changed = True

    @workflow.signal(
        name=protocol.PARDON_SIGNAL, description="Clear collusion flags. Input: the executor's name."
    )
    @guarded
    def pardon(self, executor: str = "") -> None:
        self._board.pardon(executor)
        self._changed = True

    @workflow.query(name=STATUS_QUERY, description="Scores, weights, flags and the rerun queue.")
    def status(self) -> RawValue:
        return memos.raw(memos.compact(self._board.view()))

    def _start_what_is_due(self) -> list[tuple[float, str]]:
        """Each chore runs beside the others, so that a dead receiver delays nothing. Returns what must wait."""
        board = self._board
        chores: list[tuple[str, float, Callable[[], Awaitable[None]]]] = []
        if board.unsent:
            chores.append(("Steer the pool", 0, self._steer_pool))
        if board.unpublished:
            chores.append(("Publish the weights", board.publish_after, self._publish))
        if board.queue:
            at = self._check_turn_at if board.queue[0].id == self._turn else 0
            chores.append(("Check on the reruns", at, self._give_turn))
        waiting = []
        for name, at, chore in chores:
            if name not in self._busy and at <= workflow.time():
                self._busy[name] = asyncio.ensure_future(chore())
            elif name not in self._busy:
                waiting.append((at, name))
        return waiting

    async def _steer_pool(self) -> None:
        commands = self._board.unsent[:_COMMANDS_AT_ONCE]
        await workflow.execute_activity(
            protocol.STEER_ACTIVITY,
            commands,
            summary="Change reputations in the pool",
            start_to_close_timeout=timedelta(seconds=10),
            retry_policy=RetryPolicy(maximum_interval=timedelta(seconds=30)),
        )
        del self._board.unsent[: len(commands)]

    async def _publish(self) -> None:
        """The backoff is the scoreboard's and not the activity's, so that each try sends the newest weights."""
        publication, delivered = self._board.weights, True
        assert publication is not None
        try:
            await workflow.execute_activity(
                protocol.PUBLISH_ACTIVITY,
                publication,
                summary=f"Publish the weights of round {publication.round}",
                start_to_close_timeout=timedelta(seconds=protocol.STEP_SECONDS + SLACK_SECONDS),
                retry_policy=RetryPolicy(maximum_attempts=1),
            )
        except ActivityError:
            delivered = False
        self._board.published(workflow.time(), publication, delivered=delivered)

    async def _give_turn(self) -> None:
        """Repeated now and then, which is how a terminated batch is noticed."""
        if not self._board.queue:
            return
        batch = self._board.queue[0]
        self._turn, self._check_turn_at = batch.id, workflow.time() + _CHECK_RERUNS_SECONDS
        try:
            await workflow.get_external_workflow_handle(batch.id).signal(protocol.TURN_SIGNAL)
        except FailureError:
            self._board.lose_reruns(batch)

    def _show(self) -> None:
        if (view := self._board.view()) != self._shown:
            self._shown = view
            workflow.upsert_memo(standings_memo(view))
            workflow.set_current_details(scoreboard_page(view))
