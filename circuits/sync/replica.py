"""A worker's copy of one circuit: the worker's half of the fleet's protocol. It answers calls, and has these parts:

    link       Reads the workflow's memo and sends it reports, within the process's budget
    outcomes   What this worker has seen, and the local circuit that it feeds
    reporting  When that goes to the workflow, if no call is waiting
    sync       The phase: whether the view decides, calls wait, or the local circuit decides
    held       The calls that wait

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
from tripgate.circuits.machine import Outcome
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import View
from tripgate.circuits.sync.held_calls import HeldCalls
from tripgate.circuits.sync.held_probes import HeldProbe
from tripgate.circuits.sync.link import Link
from tripgate.circuits.sync.local_view import admit_locally, refusal_by_view
from tripgate.circuits.sync.outcomes import News, Outcomes
from tripgate.circuits.sync.phases import (
    FOLLOWING,
    Admission,
    Alone,
    AskProbe,
    Release,
    Syncing,
    Unread,
    WaitingCall,
)
from tripgate.circuits.sync.process import NEVER, Process
from tripgate.circuits.sync.protocol import ProbeReply, ProbeRequest
from tripgate.circuits.sync.reporting import Reporting
from tripgate.circuits.sync.reports import ProbeResult, Report
from tripgate.circuits.sync.request_budget import MESSAGE
from tripgate.circuits.sync.syncing import Sync
from tripgate.circuits.sync.token_bucket import TokenBucket

# Nothing announces that a workflow was terminated, so views are read again in the background.
_CALM_VIEW_SECONDS = 600.0
_CLOSED_VIEW_SECONDS = 60.0
_OPEN_VIEW_SECONDS = 10.0
_ALONE_VIEW_SECONDS = 1.0
_PROBE_VIEW_SECONDS = 0.25  # An older view may show a probe that has been taken since.


class Replica:
    """At the door, no call waits for a read that nothing has hinted at. Those are made in the background."""

    __slots__ = ("_probes", "held", "link", "outcomes", "probe_budget", "reporting", "sync")

    def __init__(self, process: Process, key: CircuitKey, policy: Policy, shadow: bool = False) -> None:
        self.link = Link[View, Report](process)
        self.outcomes = Outcomes(key, policy)
        self.reporting = Reporting(self.link, self.outcomes, policy, shadow)
        self.sync = Sync(self.link, self.outcomes, self.reporting)
        self.held = HeldCalls()
        self.probe_budget: TokenBucket | None = None  # Limits its requests for probes.
        self._probes: dict[str, HeldProbe] | None = None

    @property
    def answered_at(self) -> float:
        """When the latest good call on any worker ended, as far as this one knows, and by its clock."""
        view = self.link.view
        elsewhere = view.answered_at - self.link.process.server_ahead if view else -NEVER
        return max(self.outcomes.answered_at, elsewhere)

    @property
    def is_busy(self) -> bool:
        return bool(self.held.waiting or self.held.asking) or isinstance(self.sync.phase, Syncing)

    @property
    def deadline(self) -> float:
        probes = (held.deadline for held in (self._probes or {}).values())
        return min(self.sync.deadline, self.held.deadline, *probes)

    def admit_at_once(self) -> Admission | None:
        """The path of a healthy call."""
        sync = self.sync
        return (
            sync.closed if sync.phase is FOLLOWING and self.outcomes.local_circuit.state == "closed" else None
        )

    def admit(self, now: float, patience: float, lease: float, silence: float | None = None) -> WaitingCall:
        """`poll` releases the call within `patience`.

        A probe is held for `lease` seconds, or until this worker has been dead for `silence`.
        """
        sync, link = self.sync, self.link
        age = now - link.reader.read_at
        if isinstance(sync.phase, Alone) and sync.phase.is_over_budget:
            if not link.reader.begun:  # Of many new circuits, the busiest are then read first.
                link.reader.ask(now)
        elif isinstance(sync.phase, Alone):
            if age > max(_ALONE_VIEW_SECONDS, 10 * sync.crowding):
                link.reader.ask_as_chore(now)
        elif self.reporting.at_door:
            if isinstance(sync.phase, Unread):
                link.reader.ask_as_chore(now)
        elif isinstance(sync.phase, Unread):
            sync.hold_calls(now)
        elif sync.phase is FOLLOWING and self.outcomes.local_circuit.state != "closed":
            if age > _PROBE_VIEW_SECONDS and self.probe_is_due(now):
                sync.hold_calls(now)
            link.refresh_if_older(now, _OPEN_VIEW_SECONDS)
        need_read = sync.phase.need_read if isinstance(sync.phase, Syncing) else 0
        self.held.add(call := WaitingCall(now + patience, lease, need_read, silence))
        return call

    def abandon(self, now: float, call: WaitingCall, admission: Admission | None) -> None:
        """The call was cancelled, perhaps just after its release."""
        self.held.remove(call)
        if admission:
            self.held.has_one_out = False
            self.hand_back(now, admission)

    def hand_back(self, now: float, admission: Admission) -> None:
        if admission.probe:
            self._finish_probe(now, ProbeResult(admission.probe, "neutral"))

    def current_admission(self) -> Admission:
        """For an outcome that had no admission. It counts only if the circuit is closed."""
        return replace(self.sync.closed, state=self.outcomes.local_circuit.state)

    def probe_is_due(self, now: float) -> bool:
        """Whether asking for a probe now is likely to get one."""
        view, local = self.link.view, self.outcomes.local_circuit
        if isinstance(self.sync.phase, Alone):
            local.advance(now)
            return local.free_probes > 0
        if view is None or now < self.held.ask_after:
            return False
        due = view.status.probe_at or (view.status.changed_at if view.free_probes else view.lease_ends)
        return due is not None and self.link.process.until(due, now) + self.sync.lag <= 0

    def begin(self, now: float, probe: str | None = None) -> None:
        """A call goes to the model. `finish` must be given this time."""
        self.outcomes.begin(now)
        held, view = self._probes.get(probe) if probe and self._probes else None, self.link.view
        if held and view and view.good_probe_after:
            held.good_at = now + view.good_probe_after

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
        outcomes, reporting, at, took = self.outcomes, self.reporting, ended_at or now, 0.0
        if began is not None:
            outcomes.in_flight.remove(began)
            took = at - began if at > began else 0.0
        news = outcomes.record(
            at, admission, outcome, signature, call, repeat, took, caller, retry_after, origin
        )
        if news != "none":
            self._pass_on(now, news)
        must_poll, self.held.has_one_out = self.held.has_one_out or news != "none", False
        if admission.probe:
            self._finish_probe(now, ProbeResult(admission.probe, outcome, signature, retry_after, took))
            return True
        is_planned = reporting.plan(now) if outcome == "failed" else reporting.plan_if_healthy(now)
        fresh_for = _CALM_VIEW_SECONDS if reporting.is_calm else _CLOSED_VIEW_SECONDS
        return self.link.refresh_if_older(now, fresh_for) or is_planned or must_poll

    def probe_answered(self, now: float, reply: ProbeReply | None) -> Release | None:
        """`reply` is None if the workflow has gone or the request was lost. Only a read can tell which."""
        asked = self.held.end_asking(now, granted=bool(reply and reply.granted))
        request, call = asked.request, asked.call
        if reply is None:
            call.need_read = self.sync.hold_calls(now)
            return None
        self.link.process.server_is_at(reply.now, now)
        self.sync.accept(now, reply.view)
        if reply.granted and call in self.held.waiting:
            self.held.remove(call)
            held = HeldProbe(reply.view.status.generation, request.silence)
            held.note_renewal(now)
            self._probes = {**(self._probes or {}), request.probe: held}
            return Release(call, Admission(True, "half-open", held.generation, request.probe))
        if reply.granted:
            self._finish_probe(now, ProbeResult(request.probe, "neutral"))
        return None

    def probe_failed(self, now: float) -> None:
        """The request may yet be granted, so it is handed back. That also shows whether the workflow runs."""
        self._finish_probe(
            now, ProbeResult(self.held.end_asking(now, granted=False).request.probe, "neutral")
        )

    def poll(self, now: float) -> list[object]:
        if self._probes:
            self._tend_probes(now, self._probes)
        outputs, held = self.sync.poll(now), self.held
        waiting, held.waiting = held.waiting, ()
        for call in waiting:
            output = self._serve(now, call)
            if not isinstance(output, Release):
                call.was_held = True
                held.add(call)
            outputs += [output] if output else []
        return outputs

    def check_invariants(self) -> None:
        reader, sender, waiting = self.link.reader, self.link.sender, self.held.waiting
        assert reader.done <= reader.begun - reader.in_flight
        assert sender.acknowledged <= sender.accepted <= sender.sealed
        assert [it.sequence for it in sender.reports] == sorted({it.sequence for it in sender.reports})
        assert sender.sealed in (sender.acknowledged, *(it.sequence for it in sender.reports[-1:]))
        assert len(set(waiting)) == len(waiting)
        assert all(self.deadline <= call.give_up_at for call in waiting)
        if isinstance(self.sync.phase, Syncing | Alone):
            assert (
                reader.in_flight or sender.in_flight or min(self.link.deadline(), self.link.chore_at) < NEVER
            )

    def _pass_on(self, now: float, news: News) -> None:
        is_urgent = news != "origin" and self.reporting.is_urgent_streak(now)
        if is_urgent or news == "alarm":
            self.sync.report_now(now)
            return
        self.link.schedule(now, soon=True)
        if news == "failure" and self.reporting.may_have_missed_a_trip(now):
            self.sync.missed_news(now)

    def _tend_probes(self, now: float, probes: dict[str, HeldProbe]) -> None:
        buffer, sender = self.outcomes.buffer, self.link.sender
        for probe, held in list(probes.items()):
            if held.generation != self.outcomes.generation:
                del probes[probe]
            elif now >= held.good_at:
                self._finish_probe(now, ProbeResult(probe, "good"))
            elif now >= held.renew_at:
                held.note_renewal(now)
                buffer.probing = (*(each for each in buffer.probing if each != probe), probe)
                if self.link.process.reachable and not sender.awaits_acknowledgement:
                    sender.due_at = min(sender.due_at, now)

    def _finish_probe(self, now: float, result: ProbeResult) -> None:
        if self._probes:
            self._probes.pop(result.probe, None)
        self.outcomes.record_probe(now, result)
        self.sync.report_now(now)

    def _serve(self, now: float, call: WaitingCall) -> Release | AskProbe | None:
        sync, held, process = self.sync, self.held, self.link.process
        if isinstance(sync.phase, Alone):
            return self._serve_alone(now, call)
        if now < call.give_up_at:
            if isinstance(sync.phase, Syncing) and call.need_read > sync.synced:
                return None
            if held.asking and sync.status.state != "closed":
                return None  # Its answer tells the calls behind it whether to ask.
            wants_probe = call.lease and not held.asking and self.probe_is_due(now)
            if wants_probe and (self.probe_budget is None or self.probe_budget.take(now)):
                if not process.budget.take(now, MESSAGE):
                    sync.go_alone(now, is_over_budget=True)
                    return self._serve_alone(now, call)
                held.asking = AskProbe(
                    ProbeRequest(process.next_probe_id(), call.lease, silence=call.silence), call
                )
                return held.asking
        return Release(
            call, refusal_by_view(self.outcomes.local_circuit, sync.status, process, now) or sync.closed
        )

    def _serve_alone(self, now: float, call: WaitingCall) -> Release | None:
        outcomes, local = self.outcomes, self.outcomes.local_circuit
        if local.state == "closed":
            waits = outcomes.is_doubtful and self.held.must_wait_its_turn(now, call)
            return None if waits else Release(call, self.sync.closed)
        probe = self.link.process.next_probe_id()
        return Release(call, admit_locally(local, now, probe, call.lease, outcomes.generation))
