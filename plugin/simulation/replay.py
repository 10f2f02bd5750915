"""Runs calls through a real `Circuit`, as one worker does: admitted at their start, counted at their end."""

from __future__ import annotations

import bisect
import heapq
import math
from dataclasses import dataclass, field

from tripgate.circuits.callers import FailingCallers
from tripgate.circuits.calls.blips import DEFAULT_RETRIES_TAKE, errors_since
from tripgate.circuits.calls.decision import cause_of
from tripgate.circuits.calls.rate_limits import OUTAGE_SECONDS, RateLimits, after_rate_limit
from tripgate.circuits.durations import Durations
from tripgate.circuits.faults.fault import KEY_REJECTED, OF_PROVIDERS, TIMEOUT, Fault
from tripgate.circuits.machine import Circuit, Transition
from tripgate.circuits.policy import Policy
from tripgate.simulation.calls import PROGRESS_EVERY, Calls, Progress, no_progress
from tripgate.simulation.outages import LoggedOutage


@dataclass(slots=True)
class Trip:
    opened: float
    reason: str
    closed: float | None = None


@dataclass(slots=True)
class Replay:
    policy: Policy
    wasted: int = 0  # Reached the model and failed.
    skipped: int = 0
    needlessly_skipped: int = 0  # Would have been good.
    skipped_for_caller: int = 0  # Because their caller kept failing.
    trips: list[Trip] = field(default_factory=list)
    was_skipped: bytearray = field(default_factory=bytearray)  # For each call.


@dataclass(frozen=True, slots=True)
class Recovery:
    mean_seconds: float
    unfinished: bool  # The calls ended first, so the mean is a lower bound.


def replay(calls: Calls, policy: Policy, progress: Progress = no_progress) -> Replay:
    return _Worker(calls, policy).run(progress)


class _Worker:
    def __init__(self, calls: Calls, policy: Policy) -> None:
        self.calls, self.circuit = calls, Circuit.new(policy)
        self.callers = calls.callers if policy.rule == "adaptive" else None
        self.failing = FailingCallers(self.circuit)
        self.usual = Durations()
        self.rate_limits: RateLimits | None = None
        self.errors_since: float | None = None
        self.answered_at = -math.inf
        self.good_probe: tuple[float, str] | None = (
            None  # When a running probe will have outlived the failures.
        )
        self.result = Replay(policy, was_skipped=bytearray(len(calls.times)))
        self.in_flight: list[float] = []  # When each unfinished call began, in order.
        self.ends: list[tuple[float, int, int, str]] = []  # A heap of the arguments to `_finish`.

    def run(self, progress: Progress) -> Replay:
        circuit, callers, durations, ends = self.circuit, self.callers, self.calls.durations, self.ends
        for index, now in enumerate(self.calls.times):
            if not index % PROGRESS_EVERY:
                progress(index / len(self.calls.times))
            if ends and ends[0][0] <= now:
                self._finish_until(now)
            if self.good_probe and self.good_probe[0] <= now:
                (at, probe), self.good_probe = self.good_probe, None
                self._end_probe(circuit.finish_probe(at, probe, "good"))
            if callers:
                circuit.note_caller(now, callers[index])
                if self.failing.wait_of(now, callers[index]):
                    self.result.skipped_for_caller += 1
                    self._skip(index)
                    continue
            probe = ""
            if circuit.state != "closed":
                circuit.advance(now)
                if not circuit.free_probes:
                    self._skip(index)
                    continue
                circuit.grant_probe(now, probe := str(index), lease=math.inf)
                if durations and (after := circuit.good_probe_after) and after < durations[index]:
                    self.good_probe = now + after, probe
            if durations and durations[index]:
                self.in_flight.append(now)
                heapq.heappush(ends, (now + durations[index], index, circuit.generation, probe))
            else:
                self._finish(now, index, circuit.generation, probe)
        self._finish_until(math.inf)
        return self.result

    def _skip(self, index: int) -> None:
        self.circuit.skipped += 1
        self.result.skipped += 1
        self.result.needlessly_skipped += self.calls.outcomes[index] == "good"
        self.result.was_skipped[index] = True

    def _finish_until(self, now: float) -> None:
        ends, in_flight, times = self.ends, self.in_flight, self.calls.times
        while ends and ends[0][0] <= now:
            call = heapq.heappop(ends)
            del in_flight[bisect.bisect_left(in_flight, times[call[1]])]
            self._finish(*call)

    def _finish(self, now: float, index: int, generation: int, probe: str) -> None:
        circuit, calls, result = self.circuit, self.calls, self.result
        outcome, took = calls.outcomes[index], now - calls.times[index]
        signature, retry_after, slow = "", None, circuit.policy.slow_call
        caller = self.callers[index] if self.callers else ""
        if outcome == "good":
            self.answered_at = now
            self.rate_limits = self.rate_limits and self.rate_limits.after_answer(now)
        if outcome == "failed":
            result.wasted += 1
            if fault := calls.faults.get(index):
                signature, retry_after = fault.signature, fault.retry_after
            if signature in OF_PROVIDERS and not self._is_callers_key(caller, signature):
                caller = ""
            if took and signature == TIMEOUT.signature and self.usual.excuses(took, now):
                outcome = "neutral"
            elif fault and cause_of(fault) == "rate limit":
                self.rate_limits = after_rate_limit(self.rate_limits, now, 0, is_closed=not probe)
                if self.rate_limits.unanswered_for(calls.times[index], self.in_flight) < OUTAGE_SECONDS:
                    outcome = "neutral"
            elif fault and self._is_blip(fault, calls.times[index], now) and not (probe or caller):
                outcome = "neutral"
        elif took and outcome == "good":
            self.usual.add(took)
            if slow and took > slow:
                outcome, caller = "failed", ""  # Its answer is still used, so it is not wasted.
        if caller:
            self.failing.record(now, caller, outcome)
        if probe:
            self._end_probe(circuit.finish_probe(now, probe, outcome, signature, retry_after, took))
        elif opening := circuit.record(
            now,
            generation,
            outcome,
            signature,
            took=took,
            caller=caller,
            in_flight=self.in_flight,
            retry_after=retry_after,
        ):
            result.trips.append(Trip(now, opening.reason))

    def _end_probe(self, transition: Transition | None) -> None:
        if transition and transition.state == "closed":
            self.result.trips[-1].closed = transition.at
            self.failing.forget()

    def _is_callers_key(self, caller: str, signature: str) -> bool:
        has_no_witness = self.failing.has_failed_with_no_witness(caller, self.answered_at)
        return signature == KEY_REJECTED.signature and not has_no_witness

    def _is_blip(self, fault: Fault, began: float, now: float) -> bool:
        is_free = cause_of(fault) == "transient" and fault.signature in OF_PROVIDERS - {TIMEOUT.signature}
        if not is_free or self.circuit.policy.rule != "adaptive":
            return False
        self.errors_since = errors_since(self.errors_since, began, self.answered_at, self.in_flight)
        return now - self.errors_since < max(DEFAULT_RETRIES_TAKE, fault.retry_after or 0)


def recovery(trips: list[Trip], outages: list[LoggedOutage], last_call: float) -> Recovery | None:
    """The time from an outage's end until the circuit is closed, over the outages that it was open in."""
    delays, unfinished = [], False
    for outage in outages:
        if outage.end is None:
            continue
        before_end = bisect.bisect_left(trips, outage.end, key=lambda trip: trip.opened)
        if not before_end:
            continue
        closed = trips[before_end - 1].closed
        if closed is None:
            closed, unfinished = last_call, True
        if closed >= outage.start:
            delays.append(max(0, closed - outage.end))
    return Recovery(sum(delays) / len(delays), unfinished) if delays else None
