"""When a replica's outcomes go to the workflow, if no call is waiting for that."""

from __future__ import annotations

from tripgate.circuits.call_counts import FIRST_ANSWER, Tally
from tripgate.circuits.cost import NO_USAGE, Cost
from tripgate.circuits.failures import FailureDetails
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import View
from tripgate.circuits.sync import calm
from tripgate.circuits.sync.link import Link
from tripgate.circuits.sync.outcomes import Outcomes
from tripgate.circuits.sync.process import NEVER
from tripgate.circuits.sync.reporters import active_seconds
from tripgate.circuits.sync.reports import MAX_FAILURES, PROTOCOL, Report, ReportEnvelope
from tripgate.circuits.sync.token_bucket import TokenBucket

_URGENT_BURST = 3
_TROUBLE_SECONDS = 5.0  # Routine reports come ever less often, and an alert would wait a minute for one.


class Reporting:
    """Each `count_` method returns whether there is something new to do, now or later."""

    __slots__ = (
        "_link",
        "_outcomes",
        "_sealed_at",
        "_urgent",
        "at_door",
        "is_calm",
        "is_shown",
        "offer",
        "policy",
        "shadow",
    )

    def __init__(self, link: Link[View, Report], outcomes: Outcomes, policy: Policy, shadow: bool) -> None:
        self._link, self._outcomes = link, outcomes
        self.policy, self.shadow = policy, shadow
        self.at_door = False
        self.is_shown = False  # The circuit is to have a workflow even while it is healthy.
        self.is_calm = True  # Closed for an hour with nothing amiss, or without a workflow.
        self.offer = calm.Offer()
        self._sealed_at = -NEVER
        self._urgent: TokenBucket | None = None  # Made at the first failure, as most circuits never have one.

    @property
    def has_news(self) -> bool:
        """A calm circuit's counts are none: they wait for their offer."""
        buffer, unsent = self._outcomes.buffer, self._link.sender.unsent
        if not self.is_calm:
            return bool(buffer or unsent)
        if self._link.view or self.is_shown:
            return buffer.has_trouble or bool(unsent)
        return buffer.totals.start_workflow or any(it.totals.start_workflow for it in unsent)

    @property
    def has_counts_to_offer(self) -> bool:
        return self.offer.is_planned and bool(self._outcomes.buffer)

    @property
    def has_failures(self) -> bool:
        buffer = self._outcomes.buffer
        return bool(buffer.totals.failed or buffer.trouble or self._link.sender.unsent)

    def would_answer_collect(self, now: float) -> bool:
        """Only good calls can overrule an alarm. Any other answer spares the circuit a wait, if the budget allows."""
        outcomes, link = self._outcomes, self._link
        buffer, unsent = outcomes.buffer, link.sender.unsent
        if outcomes.in_flight or buffer.totals.good or any(each.totals.good for each in unsent):
            return True
        is_awaited = now - link.sender.sent_at < 2 * active_seconds(link.reporters)
        return bool(buffer or unsent or is_awaited) and not link.process.budget.is_short(now)

    def envelope(self, now: float, reports: list[Report]) -> ReportEnvelope:
        process = self._link.process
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
            at_door=self.at_door,
            is_shown=self.is_shown,
            alert_share=process.alert_share,
        )

    def seal(self, now: float, *, even_if_empty: bool = False) -> None:
        """Turn what has been gathered into a report."""
        outcomes, sender = self._outcomes, self._link.sender
        has_unreported_calls = bool(outcomes.in_flight) and outcomes.in_flight[-1] >= self._sealed_at
        is_due = outcomes.buffer or (even_if_empty and (has_unreported_calls or not sender.unsent))
        if is_due and not sender.is_full:
            self._sealed_at = now
            sender.add(outcomes.take_report(self._link.process.next_sequence()))

    def is_urgent_streak(self, now: float) -> bool:
        """After a failure. A fleet wastes one more call for each worker only if none sits on two in a row.

        Where those are routine this circuit's allowance runs out, which keeps a large fleet from storming it.
        """
        streak, step = self._outcomes.failure_streak, self._streak_step
        allowance = self._urgent = self._urgent or TokenBucket(_URGENT_BURST, 1)
        allowance.per_second = 1 / max(1, self._link.reporters)
        if self._outcomes.buffer.totals.failed == MAX_FAILURES // 2:
            return True
        if self._link.process.budget.is_short(now):
            return False
        return streak % step == 0 and (streak > step or allowance.take(now))

    def may_have_missed_a_trip(self, now: float) -> bool:
        """After a failure that is not urgent. Without Redis, another worker's trip takes a moment to be heard of."""
        process, policy = self._link.process, self._outcomes.local_circuit.policy
        is_strict = policy.rule == "consecutive" and self._streak_step == 2
        is_affordable = (
            self._urgent is not None and self._urgent.allows(now) and not process.budget.is_short(now)
        )
        return is_strict and is_affordable and not process.on_redis

    def count_skip(self, now: float, shadow: bool, by_provider: bool = False) -> bool:
        totals = self._outcomes.buffer.totals
        self._outcomes.local_circuit.skipped += 1
        totals.would_skip += shadow
        totals.skipped += not shadow
        if by_provider and not shadow:
            self._outcomes.buffer.note(Cost(provider_skips=1), None)
        return self.plan(now)

    def count_cost(self, now: float, failure: FailureDetails | None, would_skip: bool) -> bool:
        """Before the call is finished. Without a failure, it is a good one that shadow mode let through."""
        usage = (failure and failure.usage) or NO_USAGE
        cost = Cost(
            wasted=usage,
            would_save=usage if would_skip else NO_USAGE,
            unmetered=int(failure is not None and failure.usage is None),
            good_would_skip=int(failure is None),
        )
        self._outcomes.buffer.note(cost, failure)
        return would_skip and self.plan(now)

    def count_unjudged(self, now: float) -> bool:
        self._outcomes.buffer.totals.unjudged += 1
        return self.plan(now)

    def count_call(self, now: float, tally: Tally) -> bool:
        self._outcomes.buffer.count_call(now, tally)
        if tally is FIRST_ANSWER:
            return self.plan_if_healthy(now)
        is_planned, sender = self.plan(now), self._link.sender
        if tally.trouble and sender.chore_at > (at := now + max(_TROUBLE_SECONDS, self._link.reporters)):
            sender.chore_at, is_planned = at, True
        return is_planned

    def plan_if_healthy(self, now: float) -> bool:
        """Every healthy call passes here. Its count goes with any report or offer that is already planned."""
        link = self._link
        is_planned = self.offer.at < NEVER or link.sender.chore_at < NEVER
        return not is_planned and (self.is_shown or link.view is not None) and self.plan(now)

    def plan(self, now: float) -> bool:
        """Sees to it that a report or an offer will come. Returns False if one would have anyway."""
        link = self._link
        if self.is_calm and not self._outcomes.buffer.has_trouble:
            if is_new := not self.offer.is_planned and (self.is_shown or link.view is not None):
                self.offer.plan(now, link.view, link.process)
        elif is_new := link.sender.chore_at == NEVER:
            link.schedule(now)
        return is_new

    def do_chores(self, now: float) -> None:
        if self.offer.at <= now:
            self.offer.drop()
            if self._may_offer:
                self.offer.await_read(self._link.reader.ask(now))
        self._link.do_chores(now, self.has_news)

    def offer_if_its_turn(self, now: float) -> None:
        """After each read."""
        link = self._link
        if self.offer.has_its_turn(now, link.reader.done, link.view, link.process) and self._may_offer:
            self.seal(now)
            link.sender.due_at = now

    def flush(self, now: float) -> None:
        if self.has_news or self.has_counts_to_offer:
            self._link.sender.due_at = now
        self.offer.drop()

    def start_generation(self) -> None:
        self._urgent = None
        self._link.sender.quicken()

    def follow_calm(self, now: float, earlier: View | None) -> bool:
        """Takes it from a new view, and returns whether the calm has just ended."""
        view, was_calm = self._link.view, self.is_calm
        if view and not view.revision:  # Nothing has run the workflow yet, so it says nothing.
            return False
        self.is_calm = view is None or calm.is_calm(view, self._link.process.server_time(now))
        if view and not earlier:  # An offer that was to start the workflow need not come so soon.
            self.offer.drop()
        if self.is_calm and self._outcomes.buffer:
            self.plan(now)
        elif was_calm and not self.is_calm:
            self.offer.drop()
            self._link.sender.quicken()
        return was_calm and not self.is_calm

    @property
    def _streak_step(self) -> int:
        policy = self._outcomes.local_circuit.policy
        return 1 + max(1, (policy.min_samples if policy.rule == "rate" else policy.threshold) // 64)

    @property
    def _may_offer(self) -> bool:
        return self.is_calm and bool(self._outcomes.buffer) and (self.is_shown or self._link.view is not None)
