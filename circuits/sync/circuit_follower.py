"""The half of a replica that takes calls' outcomes, and knows which of them the workflow must hear at once."""

from __future__ import annotations

import bisect

from tripgate.circuits.call_counts import FIRST_ANSWER, Tally
from tripgate.circuits.callers import FailingCallers, hashed_caller
from tripgate.circuits.cost import NO_USAGE, Cost
from tripgate.circuits.failures import Failure
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Circuit, Outcome, State
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync import calm
from tripgate.circuits.sync.budget import Budget
from tripgate.circuits.sync.follower import NEVER, Follower
from tripgate.circuits.sync.held_probes import HeldProbe
from tripgate.circuits.sync.phases import Admission
from tripgate.circuits.sync.process import Process
from tripgate.circuits.sync.reports import (
    MAX_FAILURES,
    PROTOCOL,
    OutcomeBuffer,
    ProbeResult,
    Report,
    ReportEnvelope,
)

_URGENT_BURST = 3
_TROUBLE_SECONDS = 5.0  # Routine reports come ever less often, and an alert would wait a minute for one.
_CLOSED_VIEW_SECONDS = 60.0  # Nothing announces that a workflow was terminated, so views are read again.
_CALM_VIEW_SECONDS = 600.0
NOBODY: frozenset[str] = frozenset()


class CircuitFollower(Follower[View, Report]):
    """`local_circuit` is the workflow's state machine, fed with this worker's outcomes alone."""

    __slots__ = (
        "_answered_at",
        "_failure_streak",
        "_offer",
        "_sealed_at",
        "_urgent",
        "alone",
        "buffer",
        "failing_callers",
        "generation",
        "held_probes",
        "in_flight",
        "is_calm",
        "is_shown",
        "key",
        "lazy",
        "local_circuit",
        "policy",
        "shadow",
    )

    def __init__(self, process: Process, key: CircuitKey, policy: Policy, shadow: bool) -> None:
        super().__init__(process)
        self.key, self.policy, self.shadow = key, policy, shadow
        self.local_circuit = Circuit.new(policy)
        self.buffer = OutcomeBuffer()
        self.lazy = False  # Only the door sets it. See `Replica`.
        self.is_shown = False  # It is to have a workflow even while it is healthy.
        self.is_calm = True  # As in `calm.py`. So is one that has no workflow.
        self._offer = calm.Offer()
        self.generation = 0
        self.in_flight: list[float] = []  # When each unfinished call began, in order.
        self.failing_callers: FailingCallers | None = None
        self.held_probes: dict[str, HeldProbe] | None = None
        self.alone = NOBODY  # The names that fail alone, by the view and this worker's later answers.
        self._answered_at = self._sealed_at = -NEVER
        self._failure_streak = 0
        self._urgent: Budget | None = None  # Made at the first failure, as most circuits never have one.

    @property
    def status(self) -> Status:
        return (self.view or View.blank(self.key)).status

    @property
    def answered_at(self) -> float:
        """When the latest good call on any worker ended, as far as this one knows, and by its clock."""
        elsewhere = self.view.answered_at - self.process.server_ahead if self.view else -NEVER
        return max(self._answered_at, elsewhere)

    @property
    def has_unsent(self) -> bool:
        return bool(self.buffer or self.sender.unsent)

    @property
    def has_unreported_calls(self) -> bool:
        """Whether a call is in flight that no report has told of."""
        return bool(self.in_flight) and self.in_flight[-1] >= self._sealed_at

    @property
    def has_news(self) -> bool:
        """A calm circuit's counts are none: they wait for their offer."""
        if not self.is_calm:
            return self.has_unsent
        if self.view or self.is_shown:
            return self.buffer.has_trouble or bool(self.sender.unsent)
        return self.buffer.totals.start_workflow or any(it.totals.start_workflow for it in self.sender.unsent)

    @property
    def has_counts_to_offer(self) -> bool:
        return self._offer.is_planned and bool(self.buffer)

    @property
    def chore_at(self) -> float:
        return min(super().chore_at, self._offer.at)

    def do_chores(self, now: float) -> None:
        if self._offer.at <= now:
            self._offer.drop()
            if self._may_offer:
                self._offer.await_read(self.reader.ask(now))
        super().do_chores(now)

    def read_done(self, now: float, view: View | None, idle: bool) -> None:
        super().read_done(now, view, idle)
        if self._offer.has_its_turn(now, self.reader.done, self.view, self.process) and self._may_offer:
            self.sender.due_at = now

    def flush(self, now: float) -> None:
        if self.has_counts_to_offer:
            self.sender.due_at = now
            self._offer.drop()
        super().flush(now)

    def envelope(self, now: float, reports: list[Report]) -> ReportEnvelope:
        process = self.process
        return ReportEnvelope(
            process.reporter,
            sent_at=now,
            uptime=now - process.started_at,
            policy=self.policy,
            reports=reports,
            pushed=process.on_redis,
            shadow=self.shadow,
            task_queue=process.task_queue,
            protocol=PROTOCOL,
            at_door=self.lazy,
            is_shown=self.is_shown,
            alert_share=process.alert_share,
        )

    def wait_of(self, now: float, caller: str) -> float:
        """The seconds for which this caller alone gets the fallback, if it keeps failing."""
        self.local_circuit.note_caller(now, caller)
        return self.failing_callers.wait_of(now, caller) if self.failing_callers else 0

    def fails_alone(self, origin: str) -> bool:
        """Whether any of the origin's names does."""
        return bool(self.alone) and not self.alone.isdisjoint(origin.split())

    def begin(self, now: float, probe: str | None = None) -> None:
        """A call goes to the model. `finish` must be given this time."""
        bisect.insort(self.in_flight, now)
        held = self.held_probes.get(probe) if probe and self.held_probes else None
        if held and self.view and self.view.good_probe_after:
            held.good_at = now + self.view.good_probe_after

    def note_first_failure(self, admission: Admission, origin: str, began: float, signature: str) -> None:
        """Before `finish`, for a request that has not failed before: only that says anything of its origin."""
        if self._counts(admission):
            self.buffer.seen(origin).add_failure(began, signature)

    def finish(
        self,
        now: float,
        admission: Admission,
        outcome: Outcome,
        signature: str = "",
        call: str = "",
        repeat: bool = False,
        ended_at: float | None = None,
        began: float | None = None,
        caller: str = "",
        retry_after: float | None = None,
        origin: str = "",
    ) -> bool:
        """`call` is the same for every attempt of one activity; `repeat` says that one has counted already.

        Returns False if there is no need to poll, as after most good calls.
        """
        buffer, local, at = self.buffer, self.local_circuit, ended_at or now
        took, has_news = 0.0, outcome == "failed"
        if began is not None:
            self.in_flight.remove(began)
            took = max(0.0, at - began)
        if caller and not admission.disabled and (self.failing_callers or outcome == "failed"):
            self.failing_callers = self.failing_callers or FailingCallers(local)
            self.failing_callers.record(at, caller, outcome)
        if outcome == "good":
            buffer.totals.good += 1
            self._answered_at = at
            if origin:
                buffer.seen(origin).add_good(at - took, at)
            if self._counts(admission):
                self._failure_streak = 0
                buffer.good(at, local.policy.window, took)
                local.record(at, local.generation, outcome, took=took)
            if self.alone and self.fails_alone(origin):
                self.alone, has_news = self.alone.difference(origin.split()), True
                self._schedule(now, soon=True)
        elif outcome == "neutral":
            buffer.totals.neutral += 1
        else:
            buffer.totals.failed += 1
            if self._counts(admission) and not repeat:
                source = hashed_caller(self.key.workflow_id, caller)
                buffer.failed(at, signature, call, took, source, retry_after, origin)
                if self.fails_alone(origin):
                    # The workflow will set this failure aside, so no call need wait for it.
                    self._schedule(now, soon=True)
                else:
                    trip = local.record(
                        at,
                        local.generation,
                        outcome,
                        signature,
                        took=took,
                        caller=caller,
                        in_flight=self.in_flight,
                        retry_after=retry_after,
                    )
                    self._weigh_failure(now, trip is not None)
        if admission.probe:
            self._finish_probe(now, ProbeResult(admission.probe, outcome, signature, retry_after, took))
            return True
        is_scheduled = self._note_count(now) if outcome == "failed" else self._note_plain_count(now)
        fresh_for = _CALM_VIEW_SECONDS if self.is_calm else _CLOSED_VIEW_SECONDS
        return self.refresh_if_older(now, fresh_for) or is_scheduled or has_news

    def count_skip(self, now: float, shadow: bool) -> bool:
        self.local_circuit.skipped += 1
        self.buffer.totals.would_skip += shadow
        self.buffer.totals.skipped += not shadow
        return self._note_count(now)

    def note_outcome(self, now: float, failure: Failure | None, would_skip: bool) -> bool:
        """What a call cost, before it is finished. Without a failure, a good one that shadow mode let through."""
        usage = (failure and failure.usage) or NO_USAGE
        cost = Cost(
            wasted=usage,
            would_save=usage if would_skip else NO_USAGE,
            unmetered=int(failure is not None and failure.usage is None),
            good_would_skip=int(failure is None),
        )
        self.buffer.note(cost, failure)
        return would_skip and self._note_count(now)

    def count_unjudged(self, now: float) -> bool:
        self.buffer.totals.unjudged += 1
        return self._note_count(now)

    def count_call(self, now: float, tally: Tally) -> bool:
        self.buffer.count_call(now, tally)
        if tally is FIRST_ANSWER:
            return self._note_plain_count(now)
        is_scheduled = self._note_count(now)
        if tally.trouble and self.sender.chore_at > (at := now + max(_TROUBLE_SECONDS, self.reporters)):
            self.sender.chore_at, is_scheduled = at, True
        return is_scheduled

    def _note_plain_count(self, now: float) -> bool:
        """Every healthy call passes here. Its count goes with any report or offer that is already planned."""
        is_planned = self._offer.at < NEVER or self.sender.chore_at < NEVER
        return not is_planned and (self.is_shown or self.view is not None) and self._note_count(now)

    def _note_count(self, now: float) -> bool:
        """Returns whether there is something new to do, now or later."""
        if self.is_calm and not self.buffer.has_trouble:
            if unscheduled := not self._offer.is_planned and (self.is_shown or self.view is not None):
                self._offer.plan(now, self.view, self.process)
        elif unscheduled := self.sender.chore_at == NEVER:
            self._schedule(now)
        return unscheduled

    @property
    def _may_offer(self) -> bool:
        return self.is_calm and bool(self.buffer) and (self.is_shown or self.view is not None)

    def _follow_calm(self, now: float, earlier: View | None) -> bool:
        """Takes it from a new view, and returns whether the calm has just ended."""
        view, was_calm = self.view, self.is_calm
        if view and not view.revision:  # Nothing has run the workflow yet, so it says nothing.
            return False
        self.is_calm = view is None or calm.is_calm(view, self.process.server_time(now))
        if view and not earlier:  # An offer that was to start the workflow need not come so soon.
            self._offer.drop()
        if self.is_calm and self.buffer:
            self._note_count(now)
        elif was_calm and not self.is_calm:
            self._offer.drop()
            self.sender.quicken()
        return was_calm and not self.is_calm

    def _counts(self, admission: Admission) -> bool:
        return (
            admission.generation == self.generation and admission.state == "closed" and not admission.disabled
        )

    def _hold_probe(self, now: float, probe: str, silence: float | None) -> None:
        held = HeldProbe(silence)
        held.note_renewal(now)
        self.held_probes = {**(self.held_probes or {}), probe: held}

    def _tend_probes(self, now: float) -> None:
        for probe, held in list((self.held_probes or {}).items()):
            if now >= held.good_at:
                self._finish_probe(now, ProbeResult(probe, "good"))
            elif now >= held.renew_at:
                held.note_renewal(now)
                self.buffer.probing = (*(each for each in self.buffer.probing if each != probe), probe)
                if self.process.reachable and not self.sender.awaits_acknowledgement:
                    self.sender.due_at = min(self.sender.due_at, now)

    def _finish_probe(self, now: float, result: ProbeResult) -> None:
        local = self.local_circuit
        if self.held_probes:
            self.held_probes.pop(result.probe, None)
        if result.probe in local.leases:
            local.finish_probe(
                now, result.probe, result.outcome, result.signature, result.retry_after, result.took
            )
            self._forgive_callers(local.state)
            if result.outcome == "good":  # So that the workflow, once back, sees that the alarm is over.
                self.buffer.good(now, local.policy.window)
        else:
            self.buffer.probes += (result,)
        self._report_now(now)

    def _weigh_failure(self, now: float, meets_rule: bool) -> None:
        """A fleet wastes one more call for each worker only if no worker sits on two failures in a row.

        Where those are routine the budget runs out, which keeps a large fleet from storming the workflow.
        """
        policy = self.local_circuit.policy
        self._failure_streak = streak = self._failure_streak + 1
        step = 1 + max(1, (policy.min_samples if policy.rule == "rate" else policy.threshold) // 64)
        budget = self._urgent = self._urgent or Budget(_URGENT_BURST, 1)
        budget.per_second = 1 / max(1, self.reporters)
        at_step = streak % step == 0 and (streak > step or budget.take(now))
        if meets_rule or at_step or self.buffer.totals.failed == MAX_FAILURES // 2:
            self._report_now(now)
            return
        self._schedule(now, soon=True)
        if step == 2 and policy.rule == "consecutive" and not self.process.on_redis and budget.allows(now):
            self.missed_news(now)  # Another worker may have opened the circuit a moment ago.

    def _start_generation(self, generation: int) -> None:
        # A lower one means that the circuit started again from nothing, where these outcomes still count.
        if generation > self.generation:
            self.buffer.forget_order()
        self.generation, self._failure_streak, self._urgent = generation, 0, None
        self.held_probes = None
        self.sender.quicken()
        self._forgive_callers(self.status.state)

    def _forgive_callers(self, state: State) -> None:
        if self.failing_callers and state == "closed":
            self.failing_callers.forget()

    def _seal(self, now: float, *, even_if_empty: bool = False) -> None:
        sender = self.sender
        is_due = self.buffer or (even_if_empty and (self.has_unreported_calls or not sender.unsent))
        if is_due and not sender.is_full:
            local, self._sealed_at = self.local_circuit, now
            callers = {hashed_caller(self.key.workflow_id, name): at for name, at in local.callers.items()}
            sequence, window = self.process.next_sequence(), local.policy.window
            sender.add(self.buffer.report(sequence, self.generation, window, self.in_flight, callers))
            self.buffer = OutcomeBuffer()

    def _report_now(self, now: float) -> None:
        raise NotImplementedError
