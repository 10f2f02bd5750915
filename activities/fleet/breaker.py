"""A circuit on this worker: says whether a call may reach the model, and takes its outcome."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import replace

from tripgate.activities.background import logger
from tripgate.activities.fleet.driver import Driver
from tripgate.activities.fleet.fleet import Fleet
from tripgate.circuits.call_counts import Tally
from tripgate.circuits.calls.rate_limits import RateLimits
from tripgate.circuits.durations import Durations
from tripgate.circuits.failures import FailureDetails
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Circuit, Outcome
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync.phases import DEADLINE, Admission, Alone, AskProbe, Release, Unread, WaitingCall
from tripgate.circuits.sync.protocol import REPORT_SIGNAL, ProbeReply
from tripgate.circuits.sync.replica import Replica
from tripgate.circuits.sync.reports import Report, ReportEnvelope

__all__ = ["Admission", "Breaker"]


class Breaker(Driver):
    __slots__ = (
        "_answers",
        "_skipped",
        "_was_cut_off",
        "durations",
        "errors_since",
        "on_change",
        "pins",
        "rate_limits",
        "replica",
    )

    def __init__(self, fleet: Fleet, key: CircuitKey, policy: Policy, shadow: bool = False) -> None:
        self.replica = Replica(fleet.process, key, policy, shadow)
        super().__init__(fleet, self.replica.sync)
        self.on_change: Callable[[], None] | None = None
        self.durations = Durations()
        self.rate_limits: RateLimits | None = None
        # When the provider's quick errors began, with no answer since.
        self.errors_since: float | None = None
        self.pins = 0  # Calls in flight, and other holders. A pinned breaker is not forgotten.
        self._answers: dict[WaitingCall, asyncio.Future[Admission]] = {}
        self._was_cut_off = False
        self._skipped = 0  # Since this worker last found the circuit closed.

    @property
    def key(self) -> CircuitKey:
        return self.replica.outcomes.key

    @property
    def status(self) -> Status:
        return self.replica.sync.status

    @property
    def local_circuit(self) -> Circuit:
        return self.replica.outcomes.local_circuit

    @property
    def cut_off(self) -> bool:
        return isinstance(self.replica.sync.phase, Alone)

    def admit_at_once(self, now: float) -> Admission | None:
        """The path of a healthy call: memory only."""
        self.used_at = now
        return self.replica.admit_at_once()

    def missed_news(self) -> None:
        self.replica.sync.missed_news(self.fleet.clock.now())
        # Thousands may be unread, and those have nothing to do until their next call.
        if not isinstance(self.replica.sync.phase, Unread):
            self.run()

    def read_ahead(self) -> None:
        """Starts the read that the next call would have to wait for."""
        if isinstance(self.replica.sync.phase, Unread):
            self.replica.sync.hold_calls(self.fleet.clock.now())
            self.run()

    async def admit(self, patience: float, lease: float, silence: float | None = None) -> Admission:
        """Decide, waiting at most `patience`. A probe is held for `lease` seconds, and 0 asks for none."""
        now = self.used_at = self.fleet.clock.now()
        call = self.replica.admit(now, patience, lease, silence)
        answer = self._answers[call] = asyncio.Future[Admission]()
        self.run()
        try:
            return await asyncio.shield(answer)
        except asyncio.CancelledError:
            self.replica.abandon(self.fleet.clock.now(), call, answer.result() if answer.done() else None)
            self.run()
            raise
        finally:
            del self._answers[call]
            if not self._answers:
                self._answers.clear()  # Frees its table, which thousands of quiet circuits would keep.

    def begin(self, admission: Admission, now: float) -> None:
        """An admitted call goes to the model."""
        self.replica.begin(now, admission.probe)
        if admission.probe:
            self.run()

    def finish(
        self,
        admission: Admission,
        now: float,
        outcome: Outcome,
        signature: str = "",
        call: str = "",
        *,
        repeat: bool = False,
        began: float | None = None,
        caller: str = "",
        retry_after: float | None = None,
        origin: str = "",
    ) -> None:
        """`began` is the time that `begin` was given, if the call reached the model."""
        if self.replica.finish(
            now, admission, outcome, signature, call, repeat, None, began, caller, retry_after, origin
        ):
            self.run()

    def finish_uncounted(self, admission: Admission, now: float, began: float | None) -> None:
        """A failure that shows in the totals and changes no state. Its probe is free for the next call."""
        self.replica.finish(now, replace(admission, probe=None), "failed", repeat=True, began=began)
        self.replica.hand_back(now, admission)
        self.run()

    def record(self, at: float, outcome: Outcome, signature: str) -> None:
        """Count an outcome that had no admission."""
        admission = self.replica.current_admission()
        self.replica.finish(self.fleet.clock.now(), admission, outcome, signature, ended_at=at)
        self.run()

    def count_cost(self, failure: FailureDetails | None, *, would_skip: bool) -> None:
        if self.replica.reporting.count_cost(self.fleet.clock.now(), failure, would_skip):
            self.run()

    def count_skip(self, *, shadow: bool = False, by_provider: bool = False) -> None:
        local = self.local_circuit
        # Strangers at the door must not fill the log.
        if local.state != "closed" and not self.replica.reporting.at_door:
            if not self._skipped:
                verb = "would skip (shadow mode)" if shadow else "starts skipping"
                logger.warning("This worker %s calls to %s: %r", verb, self.key, local.reason)
            self._skipped += 1
        if self.replica.reporting.count_skip(self.fleet.clock.now(), shadow, by_provider):
            self.run()

    def count_call(self, tally: Tally) -> None:
        if self.replica.reporting.count_call(self.fleet.clock.now(), tally):
            self.run()

    def count_unjudged(self) -> None:
        if self.replica.reporting.count_unjudged(self.fleet.clock.now()):
            self.run()

    def refresh_if_older(self, seconds: float) -> None:
        if self.replica.link.refresh_if_older(self.fleet.clock.now(), seconds):
            self.run()

    def adopt(self, view: View | None, *, exact: bool) -> None:
        self.replica.sync.adopt(self.fleet.clock.now(), view, exact)
        self.run()

    def collect(self, revision: int) -> tuple[ReportEnvelope | None, bool]:
        answer = self.replica.sync.collect(self.fleet.clock.now(), revision)
        self.run()
        return answer

    @property
    def is_in_use(self) -> bool:
        return bool(self.pins or self.on_change) or self.replica.is_busy or super().is_in_use

    @property
    def is_at_rest(self) -> bool:
        return super().is_at_rest and self.local_circuit.state == "closed"

    def run(self) -> None:
        super().run()
        self._log_contact()
        if self._skipped and self.local_circuit.state == "closed":
            skipped, self._skipped = self._skipped, 0
            verb = "would stop (shadow mode)" if self.replica.reporting.shadow else "stops"
            logger.warning("This worker %s skipping calls to %s, after %d", verb, self.key, skipped)
        if self.on_change:
            self.on_change()

    @property
    def _deadline(self) -> float:
        return self.replica.deadline

    def _poll(self, now: float) -> list[object]:
        return self.replica.poll(now)

    def _log_contact(self) -> None:
        phase = self.replica.sync.phase
        is_over_budget = isinstance(phase, Alone) and phase.is_over_budget
        if is_over_budget:
            self.fleet.warn_of_budget()
        was_cut_off, self._was_cut_off = self._was_cut_off, self.cut_off and not is_over_budget
        if was_cut_off and not self._was_cut_off:
            logger.info("Circuit %s is back in step with its workflow", self.key)
        elif self._was_cut_off and not was_cut_off and self.fleet.process.reachable:
            logger.warning(
                "Circuit %s did not answer in %g s, so this worker decides alone. Is a worker polling %r?",
                self.key,
                DEADLINE,
                self.fleet.process.task_queue,
            )

    def _perform(self, output: object) -> None:
        if isinstance(output, Release):
            self._answers[output.call].set_result(output.admission)
        elif isinstance(output, AskProbe):
            request, key = output.request, self.key
            self._request(
                lambda: self.fleet.gateway.request_probe(key, request),
                self._probed,
                self.replica.probe_failed,
            )
        else:
            super()._perform(output)

    def _probed(self, now: float, reply: ProbeReply | None) -> None:
        self._perform(self.replica.probe_answered(now, reply))

    async def _read(self) -> tuple[View | None, bool]:
        view, idle = await self.fleet.gateway.read_circuit(self.key)
        if self.fleet.redis and (view.revision if view else self.replica.link.view):
            # This also repairs keys that were lost.
            self.fleet.redis.mirror((view or View.blank(self.key)).status)
        return view, idle

    async def _send(self, reports: list[Report]) -> bool:
        # Made only now: the workflow corrects times by `sent_at`, which must not include a wait for a slot.
        gateway, reporting = self.fleet.gateway, self.replica.reporting
        envelope = reporting.envelope(self.fleet.clock.now(), reports)
        if not (reporting.is_shown or any(report.totals.start_workflow for report in reports)):
            return await gateway.signal(self.key.workflow_id, REPORT_SIGNAL, envelope)
        await gateway.signal_circuit(self.key, REPORT_SIGNAL, envelope)
        return True
