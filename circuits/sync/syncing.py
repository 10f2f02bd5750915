"""Keeps a replica in step with its workflow. `phases.py` names the phases.

Unread     a call, a collect or an urgent report         -> Syncing
Following  a collect, an urgent report, a due probe      -> Syncing;  any other hint -> Unread
Syncing    a read shows all that it needs                -> Following
           3 s without progress, or no budget            -> Alone
Alone      a read shows that the workflow runs           -> Syncing
"""

from __future__ import annotations

from tripgate.circuits.status import Status, View
from tripgate.circuits.sync.link import Link
from tripgate.circuits.sync.local_view import follow_view
from tripgate.circuits.sync.outcomes import NOBODY, Outcomes
from tripgate.circuits.sync.phases import DEADLINE, FOLLOWING, Admission, Alone, Phase, Syncing, Unread
from tripgate.circuits.sync.process import NEVER
from tripgate.circuits.sync.reporting import Reporting
from tripgate.circuits.sync.reports import Report, ReportEnvelope
from tripgate.circuits.sync.request_budget import COLLECT, READ, TRANSITION, Rank

# A hint that no call is waiting on is read so much later, together with any that follow it.
_HINT_SECONDS = 2.0
_CALM_SECONDS = 0.5
_COLLECT_PAUSE = 0.08  # A collect that shows in the memo goes through Temporal, and an opening is announced.
_LONGEST_PAUSE = 0.6
_SLOW_READ_SECONDS = 0.05
_BUSY_WORKFLOW_SECONDS = 30.0
_DECIDING_SECONDS = 0.015  # Reads would only slow down the task that is deciding.
_SMALL_FLEET = 8
_SPREAD_PER_REPORTER = 0.002  # What all workers would do at once is spread over this long for each.
_CLOSED = Admission(True, "closed", 0)
_NEW = Unread(1)


class Sync:
    __slots__ = (
        "_answered",
        "_calm_until",
        "_collect",
        "_outcomes",
        "_policy_sent",
        "_reporting",
        "closed",
        "lag",
        "link",
        "phase",
        "synced",
    )

    def __init__(self, link: Link[View, Report], outcomes: Outcomes, reporting: Reporting) -> None:
        self.link, self._outcomes, self._reporting = link, outcomes, reporting
        self.phase: Phase = _NEW
        self.closed = _CLOSED  # What a call gets in this generation, if it is a closed one.
        self.synced = 0  # The last read that showed all that a sync needs.
        self.lag = 0.0  # How long after a probe is due this worker asks for it.
        self._collect = 0  # The last collect that this worker has answered by signal.
        self._answered = (0, 0)  # The last that it has answered through Redis, and with which report.
        self._policy_sent = False
        self._calm_until = 0.0

    @property
    def status(self) -> Status:
        return (self.link.view or View.blank(self._outcomes.key)).status

    @property
    def is_unreported(self) -> bool:
        return self._reporting.has_news or self._reporting.has_counts_to_offer or not self.link.is_flushed

    @property
    def chore_at(self) -> float:
        return min(self.link.chore_at, self._reporting.offer.at)

    @property
    def rank(self) -> Rank:
        is_hint_awaited = not isinstance(self.phase, Unread)  # Otherwise no call has come since.
        rank = self.link.rank(has_trouble=self._reporting.has_failures, is_hint_awaited=is_hint_awaited)
        if isinstance(self.phase, Alone) and self.phase.is_urgent:
            return Rank.FIRST if self._reporting.is_shown else min(rank, Rank.URGENT)
        return rank

    @property
    def deadline(self) -> float:
        give_up_at = self.phase.give_up_at if isinstance(self.phase, Syncing) else NEVER
        return min(give_up_at, self.link.deadline(may_read=self._may_read))

    def poll(self, now: float) -> list[object]:
        link, phase = self.link, self.phase
        if isinstance(phase, Syncing):
            if now >= phase.give_up_at or not link.process.reachable:
                self.go_alone(now)
            elif not self._can_afford(now, phase):
                self.go_alone(now, is_over_budget=True)
        if not link.is_send_due(now):
            return link.poll(now, 0, None, self._may_read)
        phase = self.phase
        self._reporting.seal(now, even_if_empty=isinstance(phase, Syncing))
        outputs = link.poll(now, self._signal_cost, None, self._may_read)
        if isinstance(phase, Syncing):
            phase.need_ack, self._policy_sent = link.sender.sealed, True
            if self._outcomes.buffer:  # There was no room to seal it.
                link.sender.due_at = now
        return outputs

    def do_chores(self, now: float) -> None:
        self._reporting.do_chores(now)

    def flush(self, now: float) -> None:
        self._reporting.flush(now)

    def changed(self, now: float) -> None:
        """The memo has changed. That may be a collect, which only a closed circuit makes."""
        link = self.link
        link.is_hinted = True
        is_asked = self.status.state == "closed" and self._reporting.would_answer_collect(now)
        if isinstance(self.phase, Alone):
            link.changed(now)
        elif is_asked or isinstance(self.phase, Syncing):
            self.hold_calls(now)
        else:
            self.phase = Unread(link.reader.next)
            link.reader.ask_as_chore(now + _HINT_SECONDS)

    def missed_news(self, now: float) -> None:
        """The memo may have changed."""
        if self.phase is FOLLOWING or isinstance(self.phase, Unread):
            self.phase = Unread(self.link.reader.next)
        elif isinstance(self.phase, Syncing):
            self.hold_calls(now)
        else:
            self.link.reader.ask_as_chore(now)

    def hold_calls(self, now: float, read_at: float | None = None) -> int:
        """Until a read that begins after now. Returns its number."""
        need_read = self.link.reader.ask(read_at or now)
        if isinstance(self.phase, Syncing):
            self.phase.need_read = need_read
        elif not isinstance(self.phase, Alone):
            self.phase = Syncing(now + DEADLINE, need_read)
        return need_read

    def report_now(self, now: float, delay: float = 0) -> None:
        sender = self.link.sender
        if isinstance(self.phase, Alone):
            self.phase.is_urgent = True
            self.link.schedule(now, soon=True)
            if self.phase.is_over_budget:
                sender.chore_at = min(sender.chore_at, max(now, self._calm_until))
        else:
            sender.due_at = min(sender.due_at, max(now + delay, self._calm_until))
            self.hold_calls(now)

    def go_alone(self, now: float, *, is_over_budget: bool = False) -> None:
        link, reporting, local = self.link, self._reporting, self._outcomes.local_circuit
        reader, sender = link.reader, link.sender
        is_urgent = not link.is_flushed or (isinstance(self.phase, Syncing) and self.phase.need_ack > 0)
        sender.due_at = reader.due_at = NEVER
        if has_news := reporting.has_news:
            reporting.seal(now)
            link.schedule(now, soon=True)
        need_ack = sender.sealed if has_news else sender.accepted
        self.phase = Alone(reader.next, need_ack, link.revision, is_over_budget, is_urgent)
        if is_over_budget and is_urgent and has_news:
            self.report_now(now)  # A read follows the report, and one before it could end nothing.
        else:
            reader.ask_again_later(now, first=True)
        local.advance(now)
        if local.state == "half-open" and not local.leases and link.process.reachable and not is_over_budget:
            # The workflow may only be busy, with a whole fleet asking for the probe that it has given away.
            local.force_open(now, local.reason, min(local.policy.cooldown, _BUSY_WORKFLOW_SECONDS))

    def adopt(self, now: float, view: View | None, exact: bool) -> None:
        """Take a view that was read elsewhere. One from a listing is not `exact`: it may be old."""
        if exact and self.phase is _NEW:
            self.phase = FOLLOWING
        if view:
            self.accept(now, view)

    def collect(self, now: float, revision: int) -> tuple[ReportEnvelope | None, bool]:
        """Answer through Redis with all that is not known to be counted, and say whether that is all."""
        sender = self.link.sender
        self.hold_calls(now, read_at=now + _DECIDING_SECONDS + self._spread())
        if isinstance(self.phase, Syncing):
            self.phase.need_revision, self.phase.waits_for_workflow = revision, True
        self._reporting.seal(now, even_if_empty=bool(self._outcomes.in_flight))
        self._answered = revision, sender.sealed
        reports = list(sender.reports)
        return self._reporting.envelope(now, reports) if reports else None, not self._outcomes.buffer

    def read_done(self, now: float, view: View | None, idle: bool) -> None:
        link = self.link
        earlier, is_first = link.revision, not link.reader.done
        link.read_done(now, view, idle)
        self.accept(now, view)
        self._reporting.offer_if_its_turn(now)
        phase, read = self.phase, link.reader.done
        if isinstance(phase, Unread) and read >= phase.need_read:
            self.phase = FOLLOWING
        elif isinstance(phase, Alone):
            self._look_for_life(now, phase, idle)
        elif isinstance(phase, Syncing):
            if is_first or link.revision != earlier:
                phase.give_up_at = now + DEADLINE
            if (idle or view is None) and read >= phase.need_read:
                phase.need_revision = 0  # The task that began it died, or its workflow has gone.
            self._continue(now, phase)

    def read_failed(self, now: float) -> None:
        self.link.read_failed(now)
        if isinstance(self.phase, Syncing):
            self.link.reader.ask(self._after_pause(now, self.phase))

    def sent(self, now: float, running: bool) -> None:
        self.link.sent(now, running)
        if self._reporting.has_news:
            self.link.schedule(now)
        if isinstance(phase := self.phase, Syncing):
            phase.give_up_at, phase.waits_for_workflow = now + DEADLINE, True
            self.link.reader.due_at = now + (_DECIDING_SECONDS if self._has_own_alarm else phase.pause)

    def send_failed(self, now: float) -> None:
        self.link.send_failed(now)
        if isinstance(self.phase, Syncing):
            self.link.sender.due_at = self._after_pause(now, self.phase)

    def accept(self, now: float, view: View | None) -> None:
        earlier = self.link.view
        if self.link.take(view):
            has_stirred = self._reporting.follow_calm(now, earlier)
            self._follow_state(now)
            if view and view.revision:
                self._answer_view(now, view, is_first=earlier is None, has_stirred=has_stirred)
        self.link.plan_next(now, self._reporting.has_news)

    @property
    def crowding(self) -> float:
        """The seconds over which a fleet of this size spreads what all its workers would do at once."""
        return max(0, self.link.reporters - _SMALL_FLEET) * _SPREAD_PER_REPORTER

    @property
    def _may_read(self) -> bool:
        """A sync reads after its report, since a read before it could end nothing."""
        return self.link.is_flushed or not isinstance(self.phase, Syncing)

    @property
    def _has_own_alarm(self) -> bool:
        return self._outcomes.local_circuit.state != self.status.state

    @property
    def _has_probes(self) -> bool:
        return bool(self._outcomes.buffer.probes) or any(it.probes for it in self.link.sender.unsent)

    @property
    def _signal_cost(self) -> int:
        is_alarm = self._has_own_alarm and self.status.state == "closed"
        collect = COLLECT * (is_alarm and not self.link.process.on_redis)
        return self.link.signal_cost + collect + TRANSITION * (is_alarm or self._has_probes)

    def _spread(self, longest: float = NEVER) -> float:
        return min(longest, self.crowding) * self.link.process.chance()

    def _can_afford(self, now: float, phase: Syncing) -> bool:
        link, budget = self.link, self.link.process.budget
        if link.has_turn:
            return True
        if link.is_send_due(now):
            return not budget.is_short(now)
        if self._may_read and link.is_read_due(now):
            return not budget.is_short(now) if phase.waits_for_workflow else budget.allows(now, READ)
        return True

    def _after_pause(self, now: float, phase: Syncing) -> float:
        """A fleet that reads as fast as Temporal answers leaves it no time for the task that all are waiting for."""
        reader = self.link.reader
        phase.pause = min(phase.pause * (2 if phase.pause < 0.08 else 1.3), _LONGEST_PAUSE)
        phase.waits_for_workflow = True
        took = now - reader.read_at if reader.done == reader.begun else 0
        crowded = min(_LONGEST_PAUSE, 4 * took) if _SLOW_READ_SECONDS < took < DEADLINE else 0
        return now + max(phase.pause, crowded) + self._spread(longest=1)

    def _continue(self, now: float, phase: Syncing) -> None:
        link = self.link
        if shows_collect := bool(link.view and link.view.roll_call):
            phase.pause = max(phase.pause, _COLLECT_PAUSE)
        is_collecting = shows_collect or link.revision < phase.need_revision
        if is_collecting or not link.is_flushed or link.sender.acknowledged < phase.need_ack:
            link.reader.ask(self._after_pause(now, phase))
            return
        self.synced = link.reader.done
        if self.synced >= phase.need_read:
            self.phase = FOLLOWING
        if self._has_own_alarm:
            if self.status.state == "closed":
                # Overruled: this worker fails where others do not, and must not storm the workflow.
                self._calm_until = now + _CALM_SECONDS
            follow_view(self._outcomes.local_circuit, self.status, link.process, now, is_alone=False)

    def _look_for_life(self, now: float, phase: Alone, idle: bool) -> None:
        link, view, buffer = self.link, self.link.view, self._outcomes.buffer
        reader, sender = link.reader, link.sender
        runs = view is None or view.revision > phase.revision or (idle and not view.roll_call)
        is_counted = sender.acknowledged >= phase.need_ack or not (view or self._reporting.has_news)
        if not (runs and is_counted and reader.done >= phase.need_read):
            reader.ask_again_later(now)
            if sender.accepted < phase.need_ack:  # Temporal answers again, so it can take the report.
                sender.chore_at = min(sender.chore_at, now + 2 * self._spread())
            return
        has_more_to_tell = buffer.totals.failed or buffer.probes or (sender.unsent and view)
        # Over budget, a report for each failure would keep a busy circuit's process over it.
        is_pressing = self._has_own_alarm or self._has_probes or not phase.is_over_budget
        self.phase = syncing = Syncing(now + DEADLINE, reader.done, sender.accepted if is_pressing else 0)
        if has_more_to_tell and is_pressing:
            self.report_now(now)
        elif link.is_hinted:
            self.hold_calls(now)
        else:
            self._continue(now, syncing)

    def _follow_state(self, now: float) -> None:
        view, status, outcomes, process = self.link.view, self.status, self._outcomes, self.link.process
        # A calm workflow may not hear of a new policy for an hour, and nothing there depends on it.
        own_policy = self._reporting.policy
        outcomes.local_circuit.use(own_policy if self._reporting.is_calm else status.policy or own_policy)
        outcomes.alone = frozenset(view.failing_alone) if view and view.failing_alone else NOBODY
        if view and view.revision:
            process.server_passed(view.as_of, now)
        if status.generation != outcomes.generation:
            outcomes.start_generation(status.generation, status.state)
            self._reporting.start_generation()
            self.closed = Admission(True, "closed", status.generation, disabled=status.disabled)
            self.lag = self._spread()
            if isinstance(self.phase, Alone) and not self._has_probes:
                self.phase.is_urgent = False  # The circuit has moved on without it.
            follow_view(outcomes.local_circuit, status, process, now, is_alone=isinstance(self.phase, Alone))

    def _answer_view(self, now: float, view: View, *, is_first: bool, has_stirred: bool) -> None:
        reporting, local = self._reporting, self._outcomes.local_circuit
        process, sender = self.link.process, self.link.sender
        if view.shared and len(local.callers) == 1:
            local.note_caller(now, "")  # The others call on other workers.
        # The view may name a report of an earlier replica, which this process has since forgotten.
        sender.acknowledge(min(sender.sealed, view.acknowledged.get(process.reporter, 0)))
        if view.collected and view.collected == self._answered[0]:
            sender.acknowledge(self._answered[1])
        if view.roll_call > self._collect:
            self._collect = view.roll_call
            if reporting.would_answer_collect(now):
                self._calm_until = 0
                self.report_now(now, delay=self._spread(longest=0.5))
            if not isinstance(self.phase, Alone):
                self.hold_calls(now, read_at=now + _COLLECT_PAUSE)
        elif has_stirred and not process.on_redis and self._outcomes.buffer.totals.good:
            sender.chore_at = now  # A collect waits longest for the workers that it has heard from.
        self._policy_sent |= view.declared == reporting.policy
        if reporting.is_calm:
            if is_first and (view.declared, view.status.shadow) != (reporting.policy, reporting.shadow):
                reporting.offer.hasten(now, process)
        elif not self._policy_sent:
            self.report_now(now)
