"""A worker's copy of one circuit: the worker's half of the fleet's protocol. `phases.py` names its phases.

    Unread     a call, a hint or an urgent report            -> Syncing
    Following  a hint, an urgent report, an old open view    -> Syncing;  missed news -> Unread
    Syncing    a read shows all that it needs                -> Following;  3 s without progress -> Alone
    Alone      a read shows that the workflow runs           -> Syncing

Invariants:

1. At most one read, one send and one request for a probe are in flight.
2. A hint is met only by a read that began after it, and succeeded.
3. A report stays in one list until the workflow has counted it.
4. Each waiting call is released once, by its deadline. Syncing and Alone always have a next step.
5. Time, randomness and ids come from outside.
"""

from __future__ import annotations

from dataclasses import replace

from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import View
from tripgate.circuits.sync.budget import Budget
from tripgate.circuits.sync.circuit_follower import NOBODY, CircuitFollower
from tripgate.circuits.sync.follower import NEVER
from tripgate.circuits.sync.phases import (
    DEADLINE,
    FOLLOWING,
    Admission,
    Alone,
    AskProbe,
    Phase,
    Release,
    Syncing,
    Unread,
    WaitingCall,
    admit_locally,
)
from tripgate.circuits.sync.process import Process
from tripgate.circuits.sync.protocol import ProbeReply, ProbeRequest
from tripgate.circuits.sync.reporters import active_seconds
from tripgate.circuits.sync.reports import ProbeResult, ReportEnvelope

_OPEN_VIEW_SECONDS = 1.0
_PROBE_VIEW_SECONDS = 0.25  # An older view may show a probe that has been taken since.
_CALM_SECONDS = 0.5
_LONGEST_PAUSE = 0.6
_SLOW_READ_SECONDS = 0.05
_BUSY_WORKFLOW_SECONDS = 30.0
_DECIDING_SECONDS = 0.015  # Reads would only slow down the task that is deciding.
_SMALL_FLEET = 8
_SPREAD_PER_REPORTER = 0.002  # What all workers would do at once is spread over this long for each.
_CLOSED = Admission(True, "closed", 0)
_NEW = Unread(1)


class Replica(CircuitFollower):
    """A `lazy` one makes no call wait for a read that nothing has hinted at. It reads in the background."""

    __slots__ = (
        "_answered",
        "_ask_after",
        "_calm_until",
        "_closed",
        "_collect",
        "_lag",
        "_policy_sent",
        "_synced",
        "asking",
        "phase",
        "probe_budget",
        "waiting",
    )

    def __init__(self, process: Process, key: CircuitKey, policy: Policy, shadow: bool = False) -> None:
        super().__init__(process, key, policy, shadow)
        self.phase: Phase = _NEW
        self.probe_budget: Budget | None = None  # Limits its requests for probes.
        self.waiting: tuple[WaitingCall, ...] = ()
        self.asking: AskProbe | None = None
        self._closed = _CLOSED
        self._synced = 0  # The last read that showed all that a sync needs.
        self._collect = 0  # The last collect that this worker has answered by signal.
        self._answered = (0, 0)  # The last that it has answered through Redis, and with which report.
        self._policy_sent = False
        self._calm_until = self._ask_after = 0.0
        self._lag = 0.0  # How long after a probe is due this worker asks for it.

    def admit_at_once(self) -> Admission | None:
        """The path of a healthy call."""
        return self._closed if self.phase is FOLLOWING and self.local_circuit.state == "closed" else None

    def admit(self, now: float, patience: float, lease: float, silence: float | None = None) -> WaitingCall:
        """`poll` releases the call within `patience`.

        A probe is held for `lease` seconds, or until this worker has been dead for `silence`.
        """
        phase, age = self.phase, now - self.reader.read_at
        is_old = age > max(_OPEN_VIEW_SECONDS, 10 * self._spread)
        if isinstance(phase, Alone) or self.lazy:
            if isinstance(phase, Unread) or (isinstance(phase, Alone) and is_old):
                self.reader.ask_as_chore(now)
        elif isinstance(phase, Unread) or (
            phase is FOLLOWING
            and self.local_circuit.state != "closed"
            and (is_old or (age > _PROBE_VIEW_SECONDS and self.probe_is_due(now)))
        ):
            self._sync(now)
        need_read = self.phase.need_read if isinstance(self.phase, Syncing) else 0
        call = WaitingCall(now + patience, lease, need_read, silence)
        self.waiting += (call,)
        return call

    def abandon(self, now: float, call: WaitingCall, admission: Admission | None) -> None:
        """The call was cancelled, perhaps just after its release."""
        self.waiting = tuple(each for each in self.waiting if each is not call)
        if admission:
            self.hand_back(now, admission)

    def hand_back(self, now: float, admission: Admission) -> None:
        if admission.probe:
            self._finish_probe(now, ProbeResult(admission.probe, "neutral"))

    def current_admission(self) -> Admission:
        """For an outcome that had no admission. It counts only if the circuit is closed."""
        return replace(self._closed, state=self.local_circuit.state)

    def probe_is_due(self, now: float) -> bool:
        """Whether asking for a probe now is likely to get one."""
        view = self.view
        if isinstance(self.phase, Alone):
            self.local_circuit.advance(now)
            return self.local_circuit.free_probes > 0
        if view is None or now < self._ask_after:
            return False
        due = view.status.probe_at or (view.status.changed_at if view.free_probes else view.lease_ends)
        return due is not None and self.process.until(due, now) + self._lag <= 0

    def changed(self, now: float) -> None:
        if isinstance(self.phase, Alone):
            super().changed(now)
        else:
            self._sync(now)

    def missed_news(self, now: float) -> None:
        if self.phase is FOLLOWING or isinstance(self.phase, Unread):
            self.phase = Unread(self.reader.next)
        else:
            self._sync(now)

    def adopt(self, now: float, view: View | None, exact: bool) -> None:
        """Take a view that was read elsewhere. One from a listing is not `exact`: it may be old."""
        if exact and self.phase is _NEW:
            self.phase = FOLLOWING
        if view:
            self.accept(now, view)

    def collect(self, now: float, revision: int) -> tuple[ReportEnvelope | None, bool]:
        """Answer through Redis with all that is not known to be counted, and say whether that is all."""
        self._sync(now, read_at=now + _DECIDING_SECONDS + self._spread * self.process.chance())
        if isinstance(self.phase, Syncing):
            self.phase.need_revision = revision
        self._seal(now, even_if_empty=bool(self.in_flight))
        self._answered = revision, self.sender.sealed
        reports = list(self.sender.reports)
        return self.envelope(now, reports) if reports else None, not self.buffer

    def read_done(self, now: float, view: View | None, idle: bool) -> None:
        earlier, is_first = self._revision, not self.reader.done
        super().read_done(now, view, idle)
        phase, read = self.phase, self.reader.done
        if isinstance(phase, Unread) and read >= phase.need_read:
            self.phase = FOLLOWING
        elif isinstance(phase, Alone):
            self._look_for_life(now, phase, idle)
        elif isinstance(phase, Syncing):
            if is_first or self._revision != earlier:
                phase.give_up_at = now + DEADLINE
            if (idle or view is None) and read >= phase.need_read:
                phase.need_revision = 0  # The task that began it died, or its workflow has gone.
            self._continue_sync(now, phase)

    def read_failed(self, now: float) -> None:
        super().read_failed(now)
        if isinstance(self.phase, Syncing):
            self.reader.ask(self._after_pause(now, self.phase))

    def sent(self, now: float, running: bool) -> None:
        super().sent(now, running)
        if isinstance(phase := self.phase, Syncing):
            phase.give_up_at = now + DEADLINE
            own_alarm = self.local_circuit.state != self.status.state
            self.reader.due_at = now + (_DECIDING_SECONDS if own_alarm else phase.pause)

    def send_failed(self, now: float) -> None:
        super().send_failed(now)
        if isinstance(self.phase, Syncing):
            self.sender.due_at = self._after_pause(now, self.phase)

    def probe_answered(self, now: float, reply: ProbeReply | None) -> Release | None:
        """`reply` is None if the workflow has gone or the request was lost. Only a read can tell which."""
        assert self.asking
        request, call, self.asking = self.asking.request, self.asking.call, None
        if reply:
            self.process.server_is_at(reply.now, now)
            self.accept(now, reply.view)
        if not (reply and reply.granted):
            self._ask_after = now + 0.1
            if not reply:
                call.need_read = self._sync(now)
        elif call in self.waiting:
            self.abandon(now, call, None)
            self._hold_probe(now, request.probe, request.silence)
            return Release(call, Admission(True, "half-open", reply.view.status.generation, request.probe))
        else:
            self._finish_probe(now, ProbeResult(request.probe, "neutral"))
        return None

    def probe_failed(self, now: float) -> None:
        """The request may yet be granted, so it is handed back. That also shows whether the workflow runs."""
        assert self.asking
        probe, self.asking, self._ask_after = self.asking.request.probe, None, now + 0.1
        self._finish_probe(now, ProbeResult(probe, "neutral"))

    @property
    def deadline(self) -> float:
        give_up_at = self.phase.give_up_at if isinstance(self.phase, Syncing) else NEVER
        probes = (held.deadline for held in (self.held_probes or {}).values())
        return min(super().deadline, give_up_at, *probes, *(call.give_up_at for call in self.waiting))

    def poll(self, now: float) -> list[object]:
        self._tend_probes(now)
        if isinstance(self.phase, Syncing) and (now >= self.phase.give_up_at or not self.process.reachable):
            self._go_alone(now)
        if isinstance(self.phase, Syncing) and self.sender.due_at <= now and not self.sender.in_flight:
            self._seal(now, even_if_empty=True)
            self.phase.need_ack, self._policy_sent = self.sender.sealed, True
            had_no_room = bool(self.buffer)
            outputs = super().poll(now)
            self.sender.due_at = now if had_no_room else NEVER
        else:
            outputs = super().poll(now)
        waiting, self.waiting = self.waiting, ()
        for call in waiting:
            output = self._serve(now, call)
            if not isinstance(output, Release):
                self.waiting += (call,)
            outputs += [output] if output else []
        return outputs

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing would be lost with this replica."""
        busy = self.waiting or self.asking or isinstance(self.phase, Syncing) or self.has_news
        return not (busy or self.has_counts_to_offer) and self.local_circuit.state == "closed"

    def check_invariants(self) -> None:
        reader, sender, phase = self.reader, self.sender, self.phase
        assert reader.done <= reader.begun - reader.in_flight
        assert sender.acknowledged <= sender.accepted <= sender.sealed
        assert [it.sequence for it in sender.reports] == sorted({it.sequence for it in sender.reports})
        assert sender.sealed in (sender.acknowledged, *(it.sequence for it in sender.reports[-1:]))
        assert len(set(self.waiting)) == len(self.waiting)
        assert all(self.deadline <= call.give_up_at for call in self.waiting)
        if isinstance(phase, Syncing | Alone):
            assert reader.in_flight or sender.in_flight or min(super().deadline, self.chore_at) < NEVER

    @property
    def _revision(self) -> int:
        return self.view.revision if self.view else 0

    @property
    def _spread(self) -> float:
        return max(0, self.reporters - _SMALL_FLEET) * _SPREAD_PER_REPORTER

    @property
    def _may_read(self) -> bool:
        """A sync reads after its report, since a read before it could end nothing."""
        return not self.reader.in_flight and not (isinstance(self.phase, Syncing) and not self.is_flushed)

    def _sync(self, now: float, read_at: float | None = None) -> int:
        """Hold calls until a read that begins after now. Returns its number."""
        need_read = self.reader.ask(read_at or now)
        if isinstance(self.phase, Syncing):
            self.phase.need_read = need_read
        elif not isinstance(self.phase, Alone):
            self.phase = Syncing(now + DEADLINE, need_read)
        return need_read

    def _report_now(self, now: float, delay: float = 0) -> None:
        if isinstance(self.phase, Alone):
            self._schedule(now, soon=True)
        else:
            self.sender.due_at = min(self.sender.due_at, max(now + delay, self._calm_until))
            self._sync(now)

    def _after_pause(self, now: float, phase: Syncing) -> float:
        """A fleet that reads as fast as Temporal answers leaves it no time for the task that all are waiting for."""
        phase.pause = min(phase.pause * (2 if phase.pause < 0.08 else 1.3), _LONGEST_PAUSE)
        took = now - self.reader.read_at if self.reader.done == self.reader.begun else 0
        crowded = min(_LONGEST_PAUSE, 4 * took) if _SLOW_READ_SECONDS < took < DEADLINE else 0
        return now + max(phase.pause, crowded) + min(1, self._spread) * self.process.chance()

    def _continue_sync(self, now: float, phase: Syncing) -> None:
        is_collecting = bool(self.view and self.view.roll_call) or self._revision < phase.need_revision
        if is_collecting or not self.is_flushed or self.sender.acknowledged < phase.need_ack:
            self.reader.ask(self._after_pause(now, phase))
            return
        self._synced = self.reader.done
        if self._synced >= phase.need_read:
            self.phase = FOLLOWING
        if self.local_circuit.state != self.status.state:
            if self.status.state == "closed":
                # Overruled: this worker fails where others do not, and must not storm the workflow.
                self._calm_until = now + _CALM_SECONDS
            self._follow_view(now)

    def _go_alone(self, now: float) -> None:
        self.sender.due_at = NEVER
        if self.has_news:
            self._seal(now)
            self._schedule(now, soon=True)
        need_ack = self.sender.sealed if self.has_news else self.sender.accepted
        self.phase = Alone(self.reader.next, need_ack, self._revision)
        self.reader.due_at = NEVER
        self.reader.ask_again_later(now, first=True)
        local = self.local_circuit
        local.advance(now)
        if local.state == "half-open" and not local.leases and self.process.reachable:
            # The workflow may only be busy, with a whole fleet asking for the probe that it has given away.
            local.force_open(now, local.reason, min(local.policy.cooldown, _BUSY_WORKFLOW_SECONDS))

    def _look_for_life(self, now: float, phase: Alone, idle: bool) -> None:
        view = self.view
        runs = view is None or view.revision > phase.revision or (idle and not view.roll_call)
        is_counted = self.sender.acknowledged >= phase.need_ack or not (view or self.has_news)
        if runs and is_counted and self.reader.done >= phase.need_read:
            self.phase = FOLLOWING
            if self.buffer.totals.failed or self.buffer.probes:
                self._report_now(now)
            self._sync(now)
            return
        self.reader.ask_again_later(now)
        if self.sender.accepted < phase.need_ack:  # Temporal answers again, so it can take the report.
            self.sender.chore_at = min(self.sender.chore_at, now + 2 * self._spread * self.process.chance())

    def _took_view(self, now: float, earlier: View | None) -> None:
        view, status, process = self.view, self.status, self.process
        has_stirred = self._follow_calm(now, earlier)
        # A calm workflow may not hear of a new policy for an hour, and nothing there depends on it.
        self.local_circuit.use(self.policy if self.is_calm else status.policy or self.policy)
        self.alone = frozenset(view.failing_alone) if view and view.failing_alone else NOBODY
        if status.generation != self.generation:
            self._start_generation(status.generation)
            self._closed = Admission(True, "closed", status.generation, disabled=status.disabled)
            self._lag = self._spread * process.chance()
            if view:
                process.server_passed(view.as_of, now)
            self._follow_view(now)
        if not (view and view.revision):
            return
        process.server_passed(view.as_of, now)
        if view.shared and len(self.local_circuit.callers) == 1:
            self.local_circuit.note_caller(now, "")  # The others call on other workers.
        # The view may name a report of an earlier replica, which this process has since forgotten.
        self.sender.acknowledge(min(self.sender.sealed, view.acknowledged.get(process.reporter, 0)))
        if view.collected and view.collected == self._answered[0]:
            self.sender.acknowledge(self._answered[1])
        if view.roll_call > self._collect:
            self._collect = view.roll_call
            is_awaited = now - self.sender.sent_at < 2 * active_seconds(view.reporters)
            if self.has_unsent or self.in_flight or is_awaited:
                self._calm_until = 0
                self._report_now(now, delay=min(0.5, self._spread) * process.chance())
            self._sync(now)
        elif has_stirred and not process.on_redis and self.buffer.totals.good:
            self.sender.chore_at = now  # A collect waits longest for the workers that it has heard from.
        self._policy_sent |= view.declared == self.policy
        if self.is_calm:
            if earlier is None and (view.declared, status.shadow) != (self.policy, self.shadow):
                self._offer.hasten(now, process)
        elif not self._policy_sent:
            self._report_now(now)

    def _follow_view(self, now: float) -> None:
        status, local = self.status, self.local_circuit
        if status.state == "closed":
            local.reset(now, status.reason)
            return
        wait = None if status.state == "open" else 0.0
        if status.probe_at is not None:
            wait = min(self.process.until(status.probe_at, now), status.cooldown or 0)
        if isinstance(self.phase, Alone) and wait is not None:
            # A worker that probes by itself would probe twice in a cooldown if it took the circuit's turn too.
            local.advance(now)
            if local.leases and wait > 0:  # Open means open, whatever its own probe finds.
                wait = status.cooldown
            elif local.leases or (local.probe_at or 0) > now + wait:
                return
        local.force_open(now, status.reason, wait)
        if status.state == "half-open":
            local.end_cooldown(now, status.reason)

    def _serve(self, now: float, call: WaitingCall) -> Release | AskProbe | None:
        if isinstance(self.phase, Alone):
            probe = self.process.next_probe_id()
            alone = admit_locally(self.local_circuit, now, probe, call.lease, self.generation)
            return Release(call, self._closed if alone.state == "closed" else alone)
        if now < call.give_up_at:
            if isinstance(self.phase, Syncing) and call.need_read > self._synced:
                return None
            if self.asking and self.status.state != "closed":
                return None  # Its answer tells the calls behind it whether to ask.
            budget = self.probe_budget
            wants_probe = call.lease and not self.asking
            if wants_probe and self.probe_is_due(now) and (budget is None or budget.take(now)):
                request = ProbeRequest(self.process.next_probe_id(), call.lease, silence=call.silence)
                self.asking = AskProbe(request, call)
                return self.asking
        return Release(call, self._admit_by_view(now))

    def _admit_by_view(self, now: float) -> Admission:
        status = self.status
        if status.state == "half-open":
            return Admission(False, "half-open", self.generation, retry_after=0.0)
        if status.state == "open":
            wait = None if status.probe_at is None else max(0, self.process.until(status.probe_at, now))
            return Admission(False, "open", self.generation, retry_after=wait)
        if self.local_circuit.state != "closed":  # Out of patience, on this worker's own alarm.
            return Admission(False, "open", self.generation, retry_after=self.local_circuit.cooldown)
        return self._closed
