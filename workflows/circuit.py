"""The workflow that holds one circuit."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from temporalio import workflow
from temporalio.common import RetryPolicy, SearchAttributeKey
from temporalio.exceptions import ActivityError

from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import (
    Change,
    CollectAnswers,
    CollectRequest,
    Command,
    EventDispatch,
    ProbeReply,
    ProbeRequest,
    Ruling,
)
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import ReportEnvelope
from tripgate.workflows.details import circuit_details
from tripgate.workflows.history import Wakeup, history_is_long
from tripgate.workflows.outgoing import Announcer, EventQueues

_ROLL_CALL_SECONDS = 1.0  # Long enough for every worker to read the bulletin and answer.
_DRAIN_SECONDS = 10


@dataclass(frozen=True)
class Carried:
    """What one run hands to the next."""

    ledger: CircuitRecord
    undelivered: list[EventDispatch] = field(default_factory=list)
    announced: bool = True


@workflow.defn(name=protocol.CIRCUIT_WORKFLOW)
class CircuitWorkflow:
    @workflow.init
    def __init__(self, key: CircuitKey, carried: Carried | None) -> None:
        self._record = carried.ledger if carried else CircuitRecord.new(key, workflow.time())
        self._inbox: list[ReportEnvelope | Command] = []
        self._pushed = False
        self._events = EventQueues()
        self._announcer = Announcer(
            lambda: Change(workflow.info().workflow_id, self._record.view()), self._index
        )
        self._announced = self._news() if carried and carried.announced else None
        self._shown: int | None = None
        self._handed_over = False

    @workflow.run
    async def run(self, key: CircuitKey, carried: Carried | None) -> None:
        ledger, wakeup = self._record, Wakeup()
        self._events.resume(carried.undelivered if carried else [])
        leaving_at: float | None = None
        while True:
            if self._take_inbox() and ledger.alarm():
                await self._decide()
            ledger.advance(workflow.time())
            self._publish()
            if self._inbox:
                continue
            now = workflow.time()
            if ledger.ends_at is not None and now >= ledger.ends_at and self._drained():
                return
            if history_is_long():
                # Ending a run mid-delivery repeats the delivery, so wait a little, but not for a dead receiver.
                leaving_at = leaving_at or now + _DRAIN_SECONDS
                if self._drained() or now >= leaving_at:
                    self._continue_as_new()
            wakeup.set(*self._next_deadline(leaving_at))
            draining = leaving_at is not None or (ledger.ends_at is not None and now >= ledger.ends_at)
            await workflow.wait_condition(
                lambda draining=draining: (  # type: ignore[misc]
                    bool(self._inbox)
                    or wakeup.rang
                    or ledger.revision != self._shown
                    or (self._drained() if draining else history_is_long())
                )
            )

    # The UI offers every handler, and one that is called without its argument would stall the run for good.
    @workflow.signal(name=protocol.REPORT_SIGNAL, description="Used by workers: a batch of outcomes.")
    def report(self, delivery: ReportEnvelope | None = None) -> None:
        if delivery:
            self._inbox.append(delivery)

    @workflow.signal(name=protocol.COMMAND_SIGNAL, description="Used by the CLI and the HTTP API.")
    def command(self, command: Command | None = None) -> None:
        if command:
            self._inbox.append(command)

    @workflow.signal(description='Close the circuit. Optional input: a reason, such as "fixed".')
    def reset(self, reason: Any = None) -> None:
        self.command(Command(str(workflow.uuid4()), "reset", "Temporal UI", str(reason or "")))

    @workflow.signal(description='Open the circuit until reset. Optional input: a reason, such as "outage".')
    def force_open(self, reason: Any = None) -> None:
        self.command(Command(str(workflow.uuid4()), "open", "Temporal UI", str(reason or "")))

    @workflow.update(name=protocol.PROBE_UPDATE, description="Used by workers: ask to make a probe call.")
    async def request_probe(self, request: ProbeRequest | None = None) -> ProbeReply:
        # Results and commands that came first may have freed a probe, or ended the half-open state.
        await workflow.wait_condition(lambda: not self._inbox)
        # A handler still runs after continue-as-new has taken the ledger, and the next run would not know of its grant.
        granted = (
            request is not None
            and not self._handed_over
            and self._record.grant_probe(workflow.time(), request)
        )
        return ProbeReply(granted, workflow.time(), self._record.view())

    @workflow.query(name=protocol.STATUS_QUERY, description="The circuit's state, counts and policy.")
    def status(self) -> Status:
        return self._record.view().status

    def _take_inbox(self) -> bool:
        inbox, self._inbox = self._inbox, []
        deliveries: list[ReportEnvelope] = []
        for message in inbox:
            if isinstance(message, ReportEnvelope):
                deliveries.append(message)
                self._pushed = message.pushed
            else:
                self._record.receive(workflow.time(), deliveries)
                self._record.obey(workflow.time(), message)
                deliveries = []
        self._record.receive(workflow.time(), deliveries)
        return bool(inbox)

    async def _decide(self) -> None:
        """Before opening, collect the good calls that workers have not reported: they may overrule the alarm."""
        ledger = self._record
        if ledger.circuit.policy.rule == "count":
            ledger.rule(workflow.time())
            return
        ledger.start_roll_call(workflow.time())
        roll_call = CollectRequest(workflow.info().workflow_id, ledger.revision)
        by_redis = self._pushed and await self._roll_call_by_redis(roll_call)
        if not by_redis:
            await self._roll_call_by_bulletin()
        self._announced = None  # Workers are holding calls until they hear the ruling.
        ledger.rule(workflow.time())
        if by_redis and ledger.circuit.state == "open":
            ruling = Ruling(roll_call, ledger.circuit.cooldown)
            await _through_redis(protocol.RULING_ACTIVITY, ruling, "Tell the waiting workers")

    async def _roll_call_by_redis(self, roll_call: CollectRequest) -> bool:
        answers: CollectAnswers | None = await _through_redis(
            protocol.ROLL_CALL_ACTIVITY, roll_call, "Collect unreported outcomes", CollectAnswers
        )
        if answers is None:
            return False
        self._record.receive(workflow.time(), answers.deliveries)
        return answers.complete

    async def _roll_call_by_bulletin(self) -> None:
        async def wait_for_answers() -> None:
            with suppress(TimeoutError):
                await workflow.wait_condition(
                    lambda: self._announcer.idle, timeout=1, timeout_summary="Announcing a roll call"
                )
            await workflow.sleep(_ROLL_CALL_SECONDS, summary="Waiting for unreported outcomes")

        waiting = asyncio.create_task(wait_for_answers())
        while not waiting.done() and self._record.alarm():
            self._publish()
            await workflow.wait_condition(lambda: bool(self._inbox) or waiting.done())
            self._take_inbox()
        waiting.cancel()

    def _news(self) -> tuple[object, ...]:
        """What workers must hear of at once. Counts can wait until they look."""
        ledger = self._record
        return (
            ledger.circuit.generation,
            ledger.circuit.free_probes > 0,
            ledger.roll_call,
            ledger.circuit.policy,
        )

    def _publish(self) -> None:
        ledger = self._record
        if ledger.revision == self._shown:
            return
        self._shown = ledger.revision
        view = ledger.view()
        recent = {protocol.RECENT_MEMO: ledger.recent} if ledger.unsent else {}
        workflow.upsert_memo({protocol.VIEW_MEMO: view, **recent})
        workflow.set_current_details(circuit_details(view.status, ledger.recent))
        if self._news() != self._announced:
            self._announced = self._news()
            self._announcer.request()
        for event in ledger.unsent:
            self._events.send(event)
        ledger.unsent = []

    def _index(self) -> None:
        """Only called once an activity has seen the attributes: an unregistered one would stall the run."""
        key, current = self._record.key, workflow.info().typed_search_attributes
        values = (self._record.circuit.state, key.component, key.action)
        attributes = map(SearchAttributeKey.for_keyword, protocol.SEARCH_ATTRIBUTES)
        updates = [
            attribute.value_set(value[:255])
            for attribute, value in zip(attributes, values, strict=True)
            if current.get(attribute) != value[:255]
        ]
        if updates:
            workflow.upsert_search_attributes(updates)

    def _next_deadline(self, leaving_at: float | None) -> tuple[float | None, str]:
        circuit, ends_at = self._record.circuit, self._record.ends_at
        deadlines = [
            (circuit.deadline, "Cooldown" if circuit.state == "open" else "Probe lease"),
            (ends_at if ends_at and ends_at > workflow.time() else None, "End if there are no more failures"),
            (leaving_at, "Finishing deliveries"),
        ]
        return min(((at, why) for at, why in deadlines if at is not None), default=(None, ""))

    def _drained(self) -> bool:
        return self._announcer.idle and not self._events.queued and workflow.all_handlers_finished()

    def _continue_as_new(self) -> None:
        ledger, self._handed_over = self._record, True
        workflow.continue_as_new(
            args=[ledger.key, Carried(ledger, self._events.queued, self._announcer.idle)],
            memo={protocol.VIEW_MEMO: ledger.view(), protocol.RECENT_MEMO: ledger.recent},
        )


async def _through_redis(
    activity: str, message: object, summary: str, result_type: type | None = None
) -> Any:
    """None if it failed: Redis only ever saves time."""
    with suppress(ActivityError):
        return await workflow.execute_local_activity(
            activity,
            message,
            result_type=result_type,
            summary=summary,
            start_to_close_timeout=timedelta(seconds=2),
            retry_policy=RetryPolicy(maximum_attempts=1),
        )
