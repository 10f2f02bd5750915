"""What one worker has seen of a circuit's calls."""

from __future__ import annotations

import bisect
from dataclasses import replace
from typing import Literal

from tripgate.circuits.callers import FailingCallers, hashed_caller
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Circuit, Outcome, State
from tripgate.circuits.policy import MAX_PROBES, Policy
from tripgate.circuits.sync.phases import Admission
from tripgate.circuits.sync.process import NEVER
from tripgate.circuits.sync.reports import OutcomeBuffer, ProbeResult, Report

NOBODY: frozenset[str] = frozenset()

# What an outcome means for the workflow. "origin" is news of something that fails alone, or has stopped to.
News = Literal["none", "origin", "failure", "alarm"]


class Outcomes:
    """`local_circuit` is the workflow's state machine, fed with this worker's outcomes alone."""

    __slots__ = (
        "alone",
        "answered_at",
        "buffer",
        "failing_callers",
        "failure_streak",
        "generation",
        "in_flight",
        "key",
        "local_circuit",
    )

    def __init__(self, key: CircuitKey, policy: Policy) -> None:
        self.key = key
        self.local_circuit = Circuit.new(policy)
        self.buffer = OutcomeBuffer()
        self.generation = 0  # The workflow's, as last read.
        self.in_flight: list[float] = []  # When each unfinished call began, in order.
        self.failing_callers: FailingCallers | None = None
        self.alone = NOBODY  # The names that fail alone, by the view and this worker's later answers.
        self.answered_at = -NEVER
        self.failure_streak = 0

    @property
    def is_doubtful(self) -> bool:
        """Whether this worker's latest call failed, or it has had no answer yet."""
        return self.failure_streak > 0 or self.answered_at == -NEVER

    def wait_of(self, now: float, caller: str) -> float:
        """The seconds for which this caller alone gets the fallback, if it keeps failing."""
        self.local_circuit.note_caller(now, caller)
        return self.failing_callers.wait_of(now, caller) if self.failing_callers else 0

    def fails_alone(self, origin: str) -> bool:
        """Whether any of the origin's names does."""
        return bool(self.alone) and not self.alone.isdisjoint(origin.split())

    def begin(self, now: float) -> None:
        bisect.insort(self.in_flight, now)

    def note_first_failure(self, admission: Admission, origin: str, began: float, signature: str) -> None:
        """Before `record`, for a request that has not failed before: only that says anything of its origin."""
        if self._counts(admission):
            self.buffer.seen(origin).add_failure(began, signature)

    def record(
        self,
        at: float,
        admission: Admission,
        outcome: Outcome,
        signature: str,
        call: str,
        repeat: bool,
        took: float,
        caller: str,
        retry_after: float | None,
        origin: str,
    ) -> News:
        buffer, local = self.buffer, self.local_circuit
        if caller and not admission.disabled and (self.failing_callers or outcome == "failed"):
            self.failing_callers = self.failing_callers or FailingCallers(local)
            self.failing_callers.record(at, caller, outcome)
        if outcome == "good":
            return self._record_good(at, admission, took, origin)
        if outcome == "neutral":
            buffer.totals.neutral += 1
            return "none"
        buffer.totals.failed += 1
        if repeat or not self._counts(admission):
            return "none"
        source = hashed_caller(self.key.workflow_id, caller)
        buffer.failed(at, signature, call, took, source, retry_after, origin)
        if self.fails_alone(origin):  # The workflow will set this failure aside.
            return "origin"
        self.failure_streak += 1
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
        return "alarm" if trip else "failure"

    def record_probe(self, now: float, result: ProbeResult) -> None:
        local, buffer = self.local_circuit, self.buffer
        if result.probe not in local.leases:
            buffer.probes += (result,)
            return
        local.finish_probe(
            now, result.probe, result.outcome, result.signature, result.retry_after, result.took
        )
        self._forgive_callers(local.state)
        if result.outcome == "good":  # So that the workflow, once back, sees that the alarm is over.
            buffer.good(now, local.policy.window)
        if result.outcome != "neutral":
            buffer.probes = (*buffer.probes, replace(result, alone_at=now))[-MAX_PROBES:]

    def start_generation(self, generation: int, state: State) -> None:
        # A lower one means that the circuit started again from nothing, where these outcomes still count.
        if generation > self.generation:
            self.buffer.forget_order()
        self.generation, self.failure_streak = generation, 0
        self._forgive_callers(state)

    def take_report(self, sequence: int) -> Report:
        local = self.local_circuit
        callers = {hashed_caller(self.key.workflow_id, name): at for name, at in local.callers.items()}
        buffer, self.buffer = self.buffer, OutcomeBuffer()
        return buffer.report(sequence, self.generation, local.policy.window, self.in_flight, callers)

    def _record_good(self, at: float, admission: Admission, took: float, origin: str) -> News:
        buffer, local = self.buffer, self.local_circuit
        buffer.totals.good += 1
        self.answered_at = at
        if origin:
            buffer.seen(origin).add_good(at - took, at)
        if self._counts(admission):
            self.failure_streak = 0
            buffer.good(at, local.policy.window, took)
            local.record(at, local.generation, "good", took=took)
        if self.alone and self.fails_alone(origin):
            self.alone = self.alone.difference(origin.split())
            return "origin"
        return "none"

    def _counts(self, admission: Admission) -> bool:
        return (
            admission.generation == self.generation and admission.state == "closed" and not admission.disabled
        )

    def _forgive_callers(self, state: State) -> None:
        if self.failing_callers and state == "closed":
            self.failing_callers.forget()
