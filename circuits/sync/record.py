"""Everything a circuit's workflow knows, and what reports and commands do to it."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

from tripgate.circuits import events
from tripgate.circuits.events import Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Circuit, State, Transition
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync import intake, orders
from tripgate.circuits.sync.call_log import CallLog
from tripgate.circuits.sync.calm import CALM_AFTER
from tripgate.circuits.sync.failure_log import FailureLog
from tripgate.circuits.sync.incident import Incident
from tripgate.circuits.sync.origins import WORKER, Origins
from tripgate.circuits.sync.protocol import (
    MAX_NOTE_LENGTH,
    MEMO_COMMANDS,
    MEMO_EVENTS,
    QUIET_SECONDS,
    CollectAnswers,
    Command,
    ProbeRequest,
)
from tripgate.circuits.sync.reporters import Reporters, active_seconds, clock_corrections
from tripgate.circuits.sync.reports import FORMAT, PROTOCOL, ReportEnvelope, Totals
from tripgate.circuits.sync.rollout import Rollout
from tripgate.circuits.sync.run_rules import FIRST_RELEASE_RULES, RULES, RunRules
from tripgate.circuits.sync.timeline import Alarm, Timeline

_FORTNIGHT = 14 * 86400
_IN_FLIGHT_SECONDS = 3.0
_CROWD = 4  # So many answers from unknown workers suggest that more are on their way.


@dataclass(frozen=True, slots=True)
class Collect:
    began_at: float
    alarm_at: float  # A later alarm may rest on calls that ended after the workers answered.
    known: int  # The reporters that were known when the collect began.
    awaited: int  # The reporters that were active when the collect began.


@dataclass(slots=True)
class CircuitRecord:
    key: CircuitKey
    circuit: Circuit
    timeline: Timeline = field(default_factory=Timeline)
    reporters: Reporters = field(default_factory=Reporters)
    rollout: Rollout = field(default_factory=Rollout)
    totals: Totals = field(default_factory=Totals)
    trips: int = 0
    failed_calls: list[str] = field(default_factory=list)
    override: dict[str, Any] = field(default_factory=dict)
    disabled: bool = False
    shadow: bool = False
    changed_by: str | None = None
    commands: list[tuple[str, str]] = field(default_factory=list)
    recent: list[Event] = field(default_factory=list)
    unsent: list[Event] = field(default_factory=list)  # For the workflow to take.
    roll_call: int = 0
    revision: int = 0
    as_of: float = 0
    troubled_at: float = 0
    unjudged_at: float | None = None
    format: int = FORMAT
    # A run that 0.1.0 began, or may have to replay, must reach that release's decisions.
    as_first_released: bool = True
    old_reporter_at: float | None = None  # When a worker of 0.1.0 last reported.
    collecting: Collect | None = None
    collected: int = 0
    handed_back: list[str] = field(default_factory=list)  # Probes whose requests may still be on their way.
    task_queue: str = ""  # Of its fleet, once a worker has named one.
    failure_log: FailureLog = field(default_factory=FailureLog)
    # The run keeps to 0.2.0's rules. It starts with this set, and clears it once no worker of that release reports.
    as_second_released: bool = True
    second_reporter_at: float | None = None  # When a worker of 0.2.0 or earlier last reported.
    origins: Origins = field(default_factory=Origins)
    answered_at: float = 0
    actions: list[str] = field(default_factory=list)  # Of a provider, the one that called last at the end.
    at_door: bool = False
    call_log: CallLog = field(default_factory=CallLog)
    incident: Incident = field(default_factory=Incident)
    # When anything was last amiss. Unlike `troubled_at`, it stays 0 on a healthy circuit.
    amiss_at: float = 0
    stirrings: int = 0  # How often its calm has ended, which every worker must hear of.
    kept_until: float = 0  # Its counts are worth keeping until then.

    @classmethod
    def new(cls, key: CircuitKey, now: float) -> CircuitRecord:
        return cls(key, Circuit.new(Policy(), seed=key.workflow_id), as_of=now, troubled_at=now)

    @property
    def rules(self) -> RunRules:
        return FIRST_RELEASE_RULES if self.as_first_released else RULES

    def begin_run(self, *, as_first_released: bool) -> None:
        self.as_first_released, self.as_second_released = as_first_released, True
        if self.totals.failed or self.recent:  # An earlier release may have handed this over.
            self.amiss_at = self.amiss_at or self.troubled_at
        rules, circuit, rollout = self.rules, self.circuit, self.rollout
        circuit.evidence, circuit.policy = rules.evidence(circuit.evidence), rules.policy(circuit.policy)
        rollout.earlier = list(map(rules.policy, rollout.earlier))
        rollout.current = rollout.current and rules.policy(rollout.current)
        if not rules.knows_calls:
            self.timeline.forget_calls()

    def receive(self, now: float, deliveries: list[ReportEnvelope]) -> None:
        rules = self.rules
        corrections = clock_corrections(
            now, deliveries, now - self.as_of if rules.allows_for_queued_reports else 0
        )
        for delivery in deliveries:
            self.shadow, self.at_door = delivery.shadow, delivery.at_door
            if not delivery.task_queue:
                self.old_reporter_at = now
            if delivery.protocol < PROTOCOL:
                self.second_reporter_at = now
            if delivery.alert_share is not None:
                self.call_log.alert_share = delivery.alert_share
            if delivery.is_shown or (delivery.shadow and delivery.has_trouble):
                self.kept_until = now + _FORTNIGHT
            declared = self.rollout.current
            self.rollout.hear(now, rules.policy(delivery.policy), delivery.uptime, rules)
            if self.rollout.current != declared:
                orders.apply_policy(self)
            for report in delivery.reports:
                if self.reporters.is_new(now, delivery.reporter, report.sequence):
                    intake.count(self, now, delivery.reporter, report, corrections[delivery.reporter])
            self._touch(now)
        if deliveries and not self.as_second_released:
            self.timeline.drop_failures(self.origins.find_alone(now))
            self._forget_calls_of_silent_workers(now)

    def receive_answers(self, now: float, answers: CollectAnswers) -> None:
        self.receive(now, answers.deliveries)
        if answers.complete:
            self.collected = self.roll_call

    def has_old_reporters(self, now: float) -> bool:
        return self._is_active(now, self.old_reporter_at)

    def has_second_reporters(self, now: float) -> bool:
        return self._is_active(now, self.second_reporter_at)

    def alarm(self) -> Alarm | None:
        if self.circuit.state != "closed":
            return None
        alarm = self.timeline.alarm(self.circuit, self.collecting.alarm_at if self.collecting else math.inf)
        if alarm and not self.as_second_released:
            return None if self.origins.awaits_others(alarm.at, self.timeline.in_flight) else alarm
        return alarm

    def needs_collect(self) -> bool:
        """Good calls cannot overrule the `count` rule, except by showing that one worker fails alone."""
        if self.circuit.policy.rule != "count":
            return True
        return not self.as_second_released and self.origins.only_failing(WORKER) is not None

    def start_collecting(self, now: float) -> None:
        self._touch(now)
        self.roll_call = self.revision
        if self.rules.tracks_collects and (alarm := self.alarm()):
            self.collecting = Collect(now, alarm.at, len(self.reporters.heard), self.reporters.active(now))

    def answers(self) -> int:
        return self.reporters.heard_since(self.collecting.began_at) if self.collecting else 0

    def awaits_answers(self) -> bool:
        """Whether an active worker has yet to answer, or unknown ones may."""
        if self.collecting is None:
            return False
        newcomers = len(self.reporters.heard) - self.collecting.known
        return self.answers() - newcomers < self.collecting.awaited or newcomers >= _CROWD

    def decide(self, now: float) -> None:
        """Open the circuit if the alarm still stands."""
        if alarm := self.alarm():
            self.timeline.fold(self.circuit)
            self.note_transition(
                self.circuit.trip(now, alarm.reason, waits_if_quiet=not self.as_second_released)
            )
        self.roll_call, self.collecting = 0, None
        self._touch(now)

    def tidy(self) -> None:
        """Keep the timeline short. Only once there is no alarm, which folding would lose."""
        self.timeline.fold(self.circuit, keep_latest=True)

    def advance(self, now: float) -> None:
        deadline = self.circuit.deadline
        if deadline is not None and now >= deadline:
            self.note_transition(self.circuit.advance(now))
            self._touch(now)

    def grant_probe(self, now: float, request: ProbeRequest) -> bool:
        self.advance(now)
        if request.probe in self.handed_back:
            return False
        silence = None if self.as_second_released else request.silence
        if granted := self.circuit.grant_probe(now, request.probe, request.lease, silence):
            self._touch(now)
        return granted

    def obey(self, now: float, command: Command) -> None:
        if command.id in dict(self.commands):
            return
        refusal = ""
        try:
            orders.obey(self, now, command)
        except (TypeError, ValueError) as error:
            refusal = str(error)[:MAX_NOTE_LENGTH]
        self.commands = [*self.commands, (command.id, refusal)][-MEMO_COMMANDS:]
        self._touch(now)

    @property
    def ends_at(self) -> float | None:
        """When the workflow may end because nothing it knows matters any more."""
        if self.circuit.state != "closed" or self.disabled or self.override:
            return None
        policy = self.circuit.policy
        ends_at = self.troubled_at + max(QUIET_SECONDS, policy.window, policy.memory)
        return ends_at if self.as_second_released else max(ends_at, self.kept_until)

    def is_calm(self, now: float) -> bool:
        return self.ends_at is not None and now - self.amiss_at > CALM_AFTER

    def would_end_too_soon(self, now: float) -> bool:
        """By the rules of 0.2.0, under which it may still be running."""
        return self.ends_at is not None and self.ends_at <= now < self.kept_until

    def view(self) -> View:
        circuit, log = self.circuit, self.call_log
        status = Status(
            self.key.component,
            self.key.action,
            self.key.executor,
            state=circuit.state,
            reason=circuit.reason,
            changed_at=circuit.changed_at or None,
            changed_by=self.changed_by,
            probe_at=circuit.probe_at,
            cooldown=None if circuit.state == "closed" else circuit.cooldown,
            failure_counts=dict(circuit.failure_counts),
            calls=dataclasses.replace(self.totals),
            trips=self.trips,
            policy=circuit.policy,
            override=self.override,
            disabled=self.disabled,
            shadow=self.shadow,
            generation=circuit.generation,
            unjudged_at=self.unjudged_at,
            recent_failures=self.failure_log.failures,
            last_outage=self.failure_log.outage,
            cost=self.failure_log.cost,
            provider=self.key.provider,
            actions=sorted(self.actions),
            at_door=self.at_door,
            last_hour=log.last_hour.at(self.as_of),
            fallbacks=dict(log.fallbacks),
            degradation=log.degradation.alert,
            began_at=log.began_at,
            counted_at=log.counted_at,
        )
        return View(
            status,
            revision=self.revision,
            as_of=self.as_of,
            declared=self.rollout.current,
            free_probes=circuit.free_probes,
            lease_ends=min(circuit.leases.values(), default=None),
            roll_call=self.roll_call,
            reporters=self.reporters.active(self.as_of),
            acknowledged=self.reporters.acknowledged(),
            commands=dict(self.commands),
            collected=self.collected,
            shared=circuit.is_shared(self.as_of),
            answered_at=self.answered_at,
            failing_alone=[] if self.as_second_released else self.origins.alone,
            good_probe_after=circuit.good_probe_after,
            troubled_at=self.amiss_at,
            last_hour=log.last_hour,
        )

    def _is_active(self, now: float, heard_at: float | None) -> bool:
        return heard_at is not None and now - heard_at < active_seconds(len(self.reporters.heard))

    def _forget_calls_of_silent_workers(self, now: float) -> None:
        """They may be dead. If that raises an alarm, the living tell of their calls again in its collect."""
        if self.timeline.in_flight and not self.collecting:
            since, heard = now - max(_IN_FLIGHT_SECONDS, self.reporters.active(now) / 2), self.reporters.heard
            self.timeline.in_flight = {
                name: starts
                for name, starts in self.timeline.in_flight.items()
                if name in heard and heard[name][1] >= since
            }

    def note_transition(self, transition: Transition | None, by: str | None = None) -> None:
        if transition is None:
            return
        self.changed_by, self.timeline.in_flight = by, {}
        self.failure_log.follow(transition, by)
        if transition.state == "closed":
            self.origins.forget_outage()
        self.trips += transition.previous == "closed" and transition.state == "open"
        name = (
            events.STEERED if transition.previous == transition.state else events.ENTERING[transition.state]
        )
        self.note_event(
            name, transition.previous, transition.at, transition.reason, transition.failure_counts, by
        )

    def note_event(
        self, name: str, previous: State, now: float, reason: str, counts: dict[str, int], by: str | None
    ) -> None:
        self._touch(now)
        self.troubled_at = self.amiss_at = now
        circuit = self.circuit
        cooldown = circuit.policy.cooldown if circuit.state == "closed" else circuit.cooldown
        event = Event(
            name,
            id=f"{self.key.workflow_id}@{self.revision}",
            at=now,
            component=self.key.component,
            action=self.key.action,
            executor=self.key.executor,
            state=circuit.state,
            previous=previous,
            reason=reason,
            window_ms=round(circuit.policy.window * 1000),
            cooldown_ms=None if cooldown is None else round(cooldown * 1000),
            failure_counts=counts,
            by=by,
            shadow=self.shadow,
            provider=self.key.provider,
            at_door=self.at_door,
        )
        self.recent = [*self.recent, event][-MEMO_EVENTS:]
        if event.alerts:
            log = self.failure_log
            event = dataclasses.replace(event, outage=log.outage, cost=log.cost, actions=sorted(self.actions))
            event = event if self.as_second_released else self.incident.review(event)
        elif name in (events.DEGRADED, events.RECOVERED):
            event = dataclasses.replace(event, pages=True)
        self.unsent.append(event)

    def _touch(self, now: float) -> None:
        self.as_of = now
        self.revision = max(self.revision + 1, int(now * 1000))
