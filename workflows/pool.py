"""The workflow that holds a pool's slow state. Each executor's exclusion is an ordinary circuit."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

from temporalio import workflow
from temporalio.exceptions import FailureError

from tripgate.activities.memos import raw
from tripgate.circuits.events import Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import (
    COMMAND_SIGNAL,
    MEMO_EVENTS,
    RECENT_MEMO,
    REPORT_SIGNAL,
    STATUS_QUERY,
    Change,
    Command,
    EventDispatch,
    displaced_id,
)
from tripgate.routing.protocol import POOL_MEMO, POOL_WORKFLOW, PoolCommand, PoolReport, PoolView, pool_id
from tripgate.routing.roster import Roster
from tripgate.workflows import budgets
from tripgate.workflows.details import pool_details
from tripgate.workflows.history import Wakeup, history_is_long
from tripgate.workflows.inputs import guarded
from tripgate.workflows.outgoing import Announcer, EventQueues

_RESETS_AT_ONCE = 50
_SMALL_POOL = 50
_SLOW_TO_REPLAY = 200
_NO_DETAILS = "This large pool's details return with its next report. The `status` query lists its members."


@dataclass(frozen=True)
class CarriedPool:
    roster: Roster
    undelivered: list[EventDispatch] = field(default_factory=list)
    recent: list[Event] = field(default_factory=list)
    unannounced: bool = False


@workflow.defn(name=POOL_WORKFLOW)
class PoolWorkflow:
    @workflow.init
    def __init__(self, key: CircuitKey, carried: CarriedPool | None) -> None:
        self._roster = carried.roster if carried else Roster(key.component, key.action)
        self._recent = carried.recent if carried else []
        self._events = EventQueues()
        self._announcer = Announcer(lambda: Change(pool_id(key.component, key.action)))
        self._shown = -1
        self._show_after = 0.0
        self._steered = bool(carried and carried.unannounced)

    @workflow.run
    async def run(self, key: CircuitKey, carried: CarriedPool | None) -> None:
        roster, wakeup = self._roster, Wakeup()
        self._events.resume(carried.undelivered if carried else [])
        while True:
            # First, and without waiting for anything: a stream of commands would put it off for ever.
            if history_is_long():
                self._continue_as_new(key)
            roster.advance(workflow.time())
            self._steered |= bool(roster.unreset or roster.unsent)
            while roster.unreset:
                names, roster.unreset = roster.unreset[:_RESETS_AT_ONCE], roster.unreset[_RESETS_AT_ONCE:]
                await asyncio.gather(*map(self._reset_circuit, names))
            if self._steered or (roster.revision != self._shown and workflow.time() >= self._show_after):
                self._publish()
            deadlines = [(roster.next_epoch_at, "Next epoch")]
            if roster.revision != self._shown:
                deadlines.append((self._show_after, "Next update of the memo"))
            wakeup.set(*min(((at, why) for at, why in deadlines if at is not None), default=(None, "")))
            await self._until_more_to_do(wakeup)

    @workflow.signal(name=REPORT_SIGNAL, description="Used by workers: calls by executor.")
    @guarded
    def report(self, tally: PoolReport | None = None) -> None:
        if tally:  # The UI can send any signal without its argument.
            self._roster.receive(workflow.time(), tally)

    @workflow.signal(
        name=COMMAND_SIGNAL, description="Used by the CLI, the HTTP API and verification rounds."
    )
    @guarded
    def command(self, command: PoolCommand | None = None) -> None:
        if command:
            self._roster.obey(workflow.time(), command)
            self._steered = True

    @workflow.signal(description="Wipe exclusions and recent misses. Optional input: a reason.")
    @guarded
    def new_epoch(self, reason: object = "") -> None:
        self.command(PoolCommand(str(workflow.uuid4()), "epoch", "Temporal UI", str(reason)))

    @workflow.signal(description="Bring back a deactivated executor. Input: its name.")
    @guarded
    def restore(self, executor: str = "") -> None:
        if executor:
            self.command(PoolCommand(str(workflow.uuid4()), "restore", "Temporal UI", values={executor: 0}))

    @workflow.query(name=STATUS_QUERY, description="The members, with their stakes and reputations.")
    def status(self) -> PoolView:
        return self._roster.view(workflow.time())

    def _continue_as_new(self, key: CircuitKey) -> None:
        unannounced = self._steered or not self._announcer.idle
        carried = CarriedPool(self._roster, [], self._recent, unannounced)
        carried.undelivered.extend(budgets.handed_over(self._events.queued, carried))
        # The view acknowledges commands that the next run has yet to publish, so their events go with it.
        memo = budgets.pool_memo(self._roster.view(workflow.time()), self._latest_events())
        workflow.continue_as_new(args=[key, carried], memo=memo)

    def _latest_events(self) -> list[Event]:
        return [*self._recent, *self._roster.unsent][-MEMO_EVENTS:]

    async def _until_more_to_do(self, wakeup: Wakeup) -> None:
        revision = self._roster.revision
        await workflow.wait_condition(
            lambda: self._roster.revision != revision or self._steered or wakeup.rang or history_is_long()
        )

    async def _reset_circuit(self, executor: str) -> None:
        roster = self._roster
        circuit = CircuitKey(roster.component, roster.action, executor).workflow_id
        fleet = workflow.info().task_queue
        if executor in roster.members and roster.members[executor].displaced:
            circuit = displaced_id(circuit, fleet)
        command = Command(
            str(workflow.uuid4()), "epoch", "its pool", f"epoch {roster.epoch}", task_queue=fleet
        )
        with suppress(FailureError):  # A circuit that is not running has nothing to reset.
            await workflow.get_external_workflow_handle(circuit).signal(COMMAND_SIGNAL, command)

    def _publish(self) -> None:
        roster, now = self._roster, workflow.time()
        size, self._recent = roster.size, self._latest_events()
        if size >= _SLOW_TO_REPLAY and workflow.unsafe.is_replaying():
            # A replay must make the same command, but what it holds is neither compared nor sent.
            workflow.upsert_memo(dict.fromkeys((POOL_MEMO, RECENT_MEMO), raw(b"null")))
            workflow.set_current_details(_NO_DETAILS)
        else:
            view = roster.view(now)
            budgets.show(budgets.pool_memo(view, self._recent))
            workflow.set_current_details(pool_details(view, set(roster.excluded), self._recent))
        # Each update writes the whole memo into the history, so a large pool writes less often.
        self._shown, self._show_after = roster.revision, now + size // _SMALL_POOL
        if self._steered:
            self._announcer.request()
        for event in roster.unsent:
            self._events.send(event)
        self._steered, roster.unsent = False, []
