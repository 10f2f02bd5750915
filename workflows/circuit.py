"""The workflow that holds one circuit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from temporalio import workflow
from temporalio.common import SearchAttributeKey

from tripgate.circuits.events import Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import (
    Announced,
    Change,
    Command,
    EventDispatch,
    ProbeReply,
    ProbeRequest,
)
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import PROTOCOL, ReportEnvelope
from tripgate.workflows import budgets, summaries
from tripgate.workflows.collect import collect, decide_as_first_released
from tripgate.workflows.details import circuit_details
from tripgate.workflows.history import Wakeup, history_is_long
from tripgate.workflows.inputs import guarded
from tripgate.workflows.outgoing import Announcer, EventQueues, dispatches

_PATCH = "collect-without-polling"
_DRAIN_SECONDS = 10
_EVENTS_AT_ONCE = 25  # At their largest, so many fit in one payload.
_QUIET = "End if there are no more failures"
_COOLDOWN = "Cooldown"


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
        self.record = carried.ledger if carried else CircuitRecord.new(key, workflow.time())
        self._inbox: list[ReportEnvelope | Command] = []
        self.on_redis = False
        self._events = EventQueues()
        self.announcer = Announcer(self._change, self._was_announced)
        self._unannounced: list[Event] = []  # Events wait for the announcement, which finds their receivers.
        self._announced = self._news() if carried and carried.announced else None
        self._shown: int | None = None
        self._handed_over = False
        self._outgrown = False  # The run acts as 0.1.0 did, and that release's workers have gone.

    @workflow.run
    async def run(self, key: CircuitKey, carried: Carried | None) -> None:
        record, wakeup, quiet = self.record, Wakeup(), Wakeup()
        # Workers of 0.1.0 cannot replay a patched history, so a run stays as it was while they report.
        is_mixed = record.has_old_reporters(workflow.time()) or any(
            isinstance(message, ReportEnvelope) and not message.task_queue for message in self._inbox
        )
        record.begin_run(as_first_released=is_mixed or not workflow.patched(_PATCH))
        rules = record.rules
        self._leave_second_release()
        self._events.resume(carried.undelivered if carried else [])
        leaving_at: float | None = None
        while True:
            if (self._take_inbox() or rules.tracks_collects) and record.alarm():
                await self._decide()
            undecided = rules.tracks_collects and record.alarm() is not None
            if not undecided:
                record.tidy()
            record.advance(workflow.time())
            self._publish()
            if self._inbox:
                continue
            now = workflow.time()
            if closing := record.incident.release(now):
                self._events.resume([EventDispatch("callback", closing), EventDispatch("webhook", closing)])
            if record.would_end_too_soon(now):
                self._leave_second_release()
            if record.ends_at is not None and now >= record.ends_at and self._drained():
                return
            if history_is_long() or self._outgrown:
                # Ending a run mid-delivery repeats the delivery, so wait a little, but not for a dead receiver.
                leaving_at = leaving_at or now + _DRAIN_SECONDS
                if self._drained() or now >= leaving_at:
                    self._continue_as_new()
            if undecided:  # A later alarm, which the last collect could not settle.
                continue
            wakeup.set(*self._next_deadline(leaving_at))
            if rules.has_quiet_timer and (quiet.rang or record.ends_at):
                quiet.set(self._quiet_until(), _QUIET)  # It runs on through an outage, which saves a timer.
            draining = leaving_at is not None or (record.ends_at is not None and now >= record.ends_at)
            await workflow.wait_condition(
                lambda draining=draining: (  # type: ignore[misc]
                    bool(self._inbox)
                    or wakeup.rang
                    or quiet.rang
                    or record.revision != self._shown
                    or (self._drained() if draining else history_is_long())
                )
            )

    # The UI offers every handler, and one that is called without its argument would stall the run for good.
    @workflow.signal(name=protocol.REPORT_SIGNAL, description="Used by workers: a batch of outcomes.")
    @guarded
    def report(self, delivery: ReportEnvelope | None = None) -> None:
        if delivery:
            self._inbox.append(delivery)

    @workflow.signal(name=protocol.COMMAND_SIGNAL, description="Used by the CLI and the HTTP API.")
    @guarded
    def command(self, command: Command | None = None) -> None:
        if command:
            self._inbox.append(command)

    @workflow.signal(description='Close the circuit. Optional input: a reason, such as "fixed".')
    @guarded
    def reset(self, reason: object = "") -> None:
        self.command(Command(str(workflow.uuid4()), "reset", "Temporal UI", str(reason)))

    @workflow.signal(description='Open the circuit until reset. Optional input: a reason, such as "outage".')
    @guarded
    def force_open(self, reason: object = "") -> None:
        self.command(Command(str(workflow.uuid4()), "open", "Temporal UI", str(reason)))

    @workflow.update(name=protocol.PROBE_UPDATE, description="Used by workers: ask to make a probe call.")
    @guarded
    async def request_probe(self, request: ProbeRequest | None = None) -> ProbeReply:
        # Results and commands that came first may have freed a probe, or ended the half-open state.
        await workflow.wait_condition(lambda: not self._inbox)
        # A handler still runs after continue-as-new has taken the record, and the next run would not know of its grant.
        granted = (
            request is not None
            and not self._handed_over
            and self.record.grant_probe(workflow.time(), request)
        )
        return ProbeReply(granted, workflow.time(), self.record.view())

    @workflow.query(name=protocol.STATUS_QUERY, description="The circuit's state, counts and policy.")
    def status(self) -> Status:
        return self.record.view().status

    def _leave_second_release(self) -> None:
        """Workers of 0.2.0 cannot replay a history with this patch either. Each chance has a patch of its own.

        A healthy circuit puts it off, so that those workers can run it during a deploy, or after a rollback.
        """
        record, now = self.record, workflow.time()
        if record.as_first_released or not record.as_second_released:
            return
        has_trouble = any(isinstance(message, Command) or message.has_trouble for message in self._inbox)
        if record.is_calm(now) and not has_trouble and not record.would_end_too_soon(now):
            return
        is_mixed = record.has_second_reporters(workflow.time()) or any(
            isinstance(message, ReportEnvelope) and message.protocol < PROTOCOL for message in self._inbox
        )
        record.as_second_released = is_mixed or not workflow.patched(f"origins-at-{record.revision}")

    def _take_inbox(self) -> bool:
        if self._inbox:
            self._leave_second_release()
        inbox, self._inbox = self._inbox, []
        deliveries: list[ReportEnvelope] = []
        for message in inbox:
            if (
                message.task_queue
                and self.record.rules.drops_other_fleets
                and not self._is_own(message.task_queue)
            ):
                continue  # From another fleet, which has yet to see that this id is taken.
            if isinstance(message, ReportEnvelope):
                deliveries.append(message)
                self.on_redis = message.pushed
            else:
                self.record.receive(workflow.time(), deliveries)
                self.record.obey(workflow.time(), message)
                deliveries = []
        record = self.record
        record.receive(workflow.time(), deliveries)
        if deliveries and record.as_first_released and not record.has_old_reporters(workflow.time()):
            # A patch answers the same for a whole run, so each chance to move on has its own.
            self._outgrown = self._outgrown or workflow.patched(f"new-rules-at-{record.revision}")
        return bool(inbox)

    def _is_own(self, task_queue: str) -> bool:
        """The SDK's `Replayer` makes up a task queue. There the first sender, who started the run, stands in."""
        record, own = self.record, workflow.info().task_queue
        record.task_queue = record.task_queue or (task_queue if own.startswith("replay-") else own)
        return task_queue == record.task_queue

    async def _decide(self) -> None:
        record = self.record
        if not record.needs_collect():
            record.decide(workflow.time())
        elif not record.rules.tracks_collects:
            await decide_as_first_released(self)
        else:  # Workers that hold calls keep reading, so an overruled alarm needs no announcement.
            record.start_collecting(workflow.time())
            await collect(self)
            record.decide(workflow.time())

    def announce_again(self) -> None:
        self._announced = None

    async def serve_until(self, done: Callable[[], bool]) -> None:
        while not done() and self.record.alarm():
            self._publish()
            await workflow.wait_condition(lambda: bool(self._inbox) or done())
            self._take_inbox()

    def _news(self) -> tuple[object, ...]:
        """What workers must hear of at once. Counts can wait until they read."""
        record, circuit = self.record, self.record.circuit
        return (
            circuit.generation,
            0 if record.rules.tracks_collects else record.roll_call,
            circuit.policy,
            record.stirrings,
            circuit.free_probes > 0,
        )

    def _change(self) -> Change:
        record = self.record
        events = self._unannounced[:_EVENTS_AT_ONCE] if record.rules.announces_events else None
        return Change(record.key.workflow_id, record.view(), events, is_calm=record.is_calm(workflow.time()))

    def _was_announced(self, change: Change, answer: bool | Announced) -> None:
        if answer.has_attributes if isinstance(answer, Announced) else answer:
            self._index()
        if change.events:
            del self._unannounced[: len(change.events)]
            if self._unannounced:
                self.announcer.request()
            self._events.resume(
                dispatches(change.events, answer.receivers if isinstance(answer, Announced) else None)
            )

    def _publish(self) -> None:
        record = self.record
        if record.revision == self._shown:
            return
        self._shown = record.revision
        view = record.view()
        budgets.show(budgets.circuit_memo(view, record.recent))
        workflow.set_current_details(circuit_details(view.status, record.recent, workflow.info().namespace))
        news, earlier, self._announced = self._news(), self._announced, self._news()
        if not record.rules.announces_events:
            if news != earlier:
                self.announcer.request()
            self._events.resume(dispatches(record.unsent))
        elif record.unsent or (news != earlier and (*news[:-1], True) != earlier):
            # That the last probe was taken is no news: a worker reads before it asks for one.
            self._unannounced += record.unsent
            self.announcer.request()
        record.unsent = []

    def _index(self) -> None:
        """Only called once an activity has seen the attributes: an unregistered one would stall the run."""
        key, current = self.record.key, workflow.info().typed_search_attributes
        values = map(budgets.attribute_value, (self.record.circuit.state, key.component, key.action))
        attributes = map(SearchAttributeKey.for_keyword, protocol.SEARCH_ATTRIBUTES)
        updates = [
            attribute.value_set(value)
            for attribute, value in zip(attributes, values, strict=True)
            if current.get(attribute) != value
        ]
        if updates:
            workflow.upsert_search_attributes(updates)

    def _quiet_until(self) -> float | None:
        ends_at = self.record.ends_at
        return ends_at if ends_at and ends_at > workflow.time() else None

    def _next_deadline(self, leaving_at: float | None) -> tuple[float | None, str, str]:
        circuit = self.record.circuit
        deadlines = [
            (circuit.probe_at, _COOLDOWN),
            (leaving_at, "Finishing deliveries"),
            (self.record.incident.release_at, "Alert if it stays closed"),
        ]
        # Under later rules a lease needs no timer: the next request finds that it has run out.
        if not self.record.rules.has_quiet_timer:
            lease_ends = None if circuit.state == "open" else circuit.deadline
            deadlines += [(lease_ends, "Probe lease"), (self._quiet_until(), _QUIET)]
        at, why = min(((at, why) for at, why in deadlines if at is not None), default=(None, ""))
        return at, why, summaries.of_cooldown(circuit.probe_at) if why == _COOLDOWN else ""

    def _drained(self) -> bool:
        return self.announcer.idle and not self._events.queued and workflow.all_handlers_finished()

    def _continue_as_new(self) -> None:
        record, self._handed_over = self.record, True
        record.timeline.in_flight = {}  # A large fleet's would not fit, and the next collect brings them back.
        undelivered = [*self._events.queued, *dispatches(self._unannounced)]
        workflow.continue_as_new(
            args=[
                record.key,
                Carried(record, budgets.handed_over(undelivered, record), self.announcer.idle),
            ],
            memo=budgets.circuit_memo(record.view(), record.recent),
        )


@workflow.defn(name=protocol.PROVIDER_WORKFLOW)
class ProviderCircuitWorkflow(CircuitWorkflow):
    @workflow.init
    def __init__(self, key: CircuitKey, carried: Carried | None) -> None:
        super().__init__(key, carried)

    @workflow.run
    async def run(self, key: CircuitKey, carried: Carried | None) -> None:
        await super().run(key, carried)
