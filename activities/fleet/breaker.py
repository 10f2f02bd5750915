"""Decides, on this worker, whether a call may reach the model, and takes its outcome."""

from __future__ import annotations

import asyncio
import secrets
from contextlib import suppress
from dataclasses import dataclass

from tripgate.activities.background import within
from tripgate.activities.fleet.connection import DEADLINE, FleetConnection
from tripgate.activities.fleet.replica import Replica
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Outcome, State
from tripgate.circuits.policy import Policy
from tripgate.circuits.sync.protocol import ProbeReply, ProbeRequest
from tripgate.circuits.sync.reports import MAX_FAILURES, ProbeResult

# Nothing announces that a workflow was terminated, so views are also read again after a while.
_TRIPPED_VIEW_SECONDS = 1.0
_CLOSED_VIEW_SECONDS = 60.0
_URGENT_BURST = 3


@dataclass(frozen=True, slots=True)
class Admission:
    """The answer to "may I call the model?". Every admitted ticket must be passed to `finish`."""

    admitted: bool
    state: State
    generation: int
    probe: str | None = None
    retry_after: float | None = None
    disabled: bool = False


class Breaker(Replica):
    __slots__ = ("_ask_after", "_asking", "_closed", "_run", "_urgent_debt")

    def __init__(self, fleet: FleetConnection, key: CircuitKey, policy: Policy, shadow: bool = False) -> None:
        super().__init__(fleet, key, policy, shadow)
        self._closed = Admission(True, "closed", 0)
        self._asking: asyncio.Task[Admission | None] | None = None
        self._ask_after = 0.0
        self._run = 0  # This worker's failures in a row.
        self._urgent_debt = 0.0

    def admit_at_once(self, now: float) -> Admission | None:
        """The path of a healthy call: memory only."""
        self.used_at = now
        if self.stale or self.cut_off or not self.settled or self.local_circuit.state != "closed":
            return None
        if now - self.looked_at > _CLOSED_VIEW_SECONDS:
            self.looked_at = now
            self.fleet.lookups.add(self.look_quietly)
        return self._closed if self._closed.generation == self.outbox.generation else self._closed_ticket()

    async def admit(self, patience: float, lease: float) -> Admission:
        """Decide, waiting at most `patience` for the workflow. A probe is held for `lease` seconds."""
        now = self.used_at = self.fleet.clock.now()
        aged = self.local_circuit.state != "closed" or self.cut_off
        if self.stale or (aged and now - self.looked_at > _TRIPPED_VIEW_SECONDS):
            self.stale, self.looked_at = False, now
            self.changed()
        if not self.cut_off:
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self.wait_until_settled()
                    if admission := await self._probe(lease):
                        return admission
        return self._admit_alone(lease) if self.cut_off else self._admit_by_view()

    def finish(
        self,
        admission: Admission,
        now: float,
        outcome: Outcome,
        signature: str = "",
        call: str = "",
        *,
        repeat: bool = False,
    ) -> None:
        """`call` is the same for every attempt of one activity; `repeat` says that one has counted already."""
        outbox = self.outbox
        batch = outbox.batch
        counts = (
            admission.generation == outbox.generation
            and admission.state == "closed"
            and not admission.disabled
        )
        if outcome == "good":
            batch.totals.good += 1
            if counts:
                self._run = 0
                batch.good(now, outbox.window)
                self.local_circuit.record(now, self.local_circuit.generation, outcome)
        elif outcome == "neutral":
            batch.totals.neutral += 1
        else:
            batch.totals.failed += 1
            if counts and not repeat:
                batch.failed(now, signature, call)
                self._weigh_failure(now, signature)
        if admission.probe:
            self._finish_probe(now, ProbeResult(admission.probe, outcome, signature))
        elif outbox.due_at is None and self.view:
            outbox.schedule(self.view.reporters)

    def count_skip(self, *, shadow: bool = False) -> None:
        totals = self.outbox.batch.totals
        totals.would_skip += shadow
        totals.skipped += not shadow
        if self.outbox.due_at is None:
            self.outbox.schedule(self.reporters)

    def count_unjudged(self) -> None:
        self.outbox.batch.totals.unjudged += 1
        if self.outbox.due_at is None:
            self.outbox.schedule(self.reporters)

    @property
    def probe_due(self) -> bool:
        """Whether asking for a probe now is likely to get one."""
        now, view = self.fleet.clock.now(), self.view
        if self.cut_off:
            self.local_circuit.advance(now)
            return self.local_circuit.free_probes > 0
        if view is None or now < self._ask_after:
            return False
        probe_at = view.status.probe_at
        if probe_at is not None:
            return self.fleet.clock.until(probe_at) <= 0
        # A lease that should have run out long ago means that nothing is running the workflow.
        overdue = view.lease_ends is not None and self.fleet.clock.until(view.lease_ends) <= 0
        return view.free_probes > 0 or overdue

    def _closed_ticket(self) -> Admission:
        self._closed = Admission(True, "closed", self.outbox.generation, disabled=self.status.disabled)
        self._run, self._urgent_debt = 0, 0.0
        return self._closed

    def _admit_by_view(self) -> Admission:
        status, generation = self.status, self.outbox.generation
        if status.state != "closed":
            wait = None if status.probe_at is None else max(0, self.fleet.clock.until(status.probe_at))
            return Admission(
                False, status.state, generation, retry_after=0.0 if status.state == "half-open" else wait
            )
        if (
            self.local_circuit.state != "closed"
        ):  # The ruling came ahead of the memo, or we are out of patience.
            return Admission(False, "open", generation, retry_after=self.local_circuit.cooldown)
        return self._closed if self._closed.generation == generation else self._closed_ticket()

    def _admit_alone(self, lease: float) -> Admission:
        now, guard, generation = self.fleet.clock.now(), self.local_circuit, self.outbox.generation
        guard.advance(now)
        if guard.state == "closed":
            return Admission(True, "closed", generation, disabled=self.status.disabled)
        probe = secrets.token_hex(8)
        if guard.grant_probe(now, probe, lease):
            return Admission(True, "half-open", generation, probe)
        wait = 0.0 if guard.state == "half-open" else None if guard.probe_at is None else guard.probe_at - now
        return Admission(False, guard.state, generation, retry_after=wait)

    async def _probe(self, lease: float) -> Admission | None:
        # One question at a time: its answer tells the callers behind it whether to bother.
        while self._asking:
            await asyncio.wait([self._asking])
        if self.cut_off or not self.probe_due:
            return None
        asking = self._asking = self.fleet.tasks.spawn(self._ask(ProbeRequest(secrets.token_hex(8), lease)))
        try:
            await asyncio.wait([asking])
        except asyncio.CancelledError:
            asking.add_done_callback(self._hand_back)
            raise
        return None if asking.cancelled() else asking.result()

    async def _ask(self, request: ProbeRequest) -> Admission | None:
        try:
            reply = await within(DEADLINE, self._request_probe(request))
        except Exception:
            # The request may yet be granted, and nobody would use it.
            self.outbox.batch.probes.append(ProbeResult(request.probe, "neutral"))
            self.go_alone()
            return None
        finally:
            self._asking = None
        if reply:
            self.fleet.clock.server_is_at(reply.now)
            self.accept(reply.view)
        if reply and reply.granted:
            return Admission(True, "half-open", reply.view.status.generation, request.probe)
        self._ask_after = self.fleet.clock.now() + 0.1
        return None

    async def _request_probe(self, request: ProbeRequest) -> ProbeReply | None:
        reply = await self.fleet.gateway.request_probe(self.key, request)
        if reply is None:
            await self._look()  # Only the memo tells a lost request from a workflow that has gone.
        return reply

    def _hand_back(self, asking: asyncio.Task[Admission | None]) -> None:
        if not asking.cancelled() and (admission := asking.result()) and admission.probe:
            self._finish_probe(self.fleet.clock.now(), ProbeResult(admission.probe, "neutral"))

    def _finish_probe(self, now: float, result: ProbeResult) -> None:
        if result.probe in self.local_circuit.leases:
            self.local_circuit.finish_probe(now, result.probe, result.outcome, result.signature)
            if result.outcome == "good":  # So that the workflow, once back, sees that the alarm is over.
                self.outbox.batch.good(now, self.outbox.window)
        else:
            self.outbox.batch.probes.append(result)
        self.sync(report=True)
        if self.on_change:
            self.on_change()

    def _weigh_failure(self, now: float, signature: str) -> None:
        policy = self.local_circuit.policy
        self._run += 1
        urgent = (
            self.local_circuit.record(now, self.local_circuit.generation, "failed", signature) is not None
        )
        if not urgent:
            # A fleet wastes one call more per worker only if no worker sits on two failures in a row. Where
            # those are routine the budget runs out, which keeps a large fleet from storming the workflow.
            step = 1 + max(1, (policy.min_samples if policy.rule == "rate" else policy.threshold) // 64)
            cost = max(1, self.reporters)
            affordable = self._urgent_debt - now <= (_URGENT_BURST - 1) * cost
            if self._run % step == 0 and (affordable or self._run > step):
                self._urgent_debt = max(self._urgent_debt, now) + (cost if self._run == step else 0)
                urgent = True
            elif affordable and step == 2 and policy.rule == "consecutive" and not self.fleet.pushed:
                self.stale = True
        if urgent or self.outbox.batch.totals.failed == MAX_FAILURES // 2:
            self.sync(report=True)
            if self.on_change:
                self.on_change()
        elif not self.cut_off or self.outbox.due_at is None:
            self.outbox.schedule(self.reporters, soon=not self.cut_off)
