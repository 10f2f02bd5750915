"""The state machine: time and outcomes in, state and transitions out. Times are seconds."""

from __future__ import annotations

import hashlib
import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from tripgate.circuits.adaptive import Adaptive
from tripgate.circuits.policy import Policy
from tripgate.circuits.rules import Evidence, evidence_for
from tripgate.circuits.streaks import FailedCall

State = Literal["closed", "open", "half-open"]
Outcome = Literal["good", "failed", "neutral"]

MAX_SIGNATURES = 20
# Transient failures: they usually end by themselves, and soon.
TRANSIENT = frozenset(
    {
        "provider_rate_limited",
        "provider_overloaded",
        "provider_server_error",
        "provider_timeout",
        "provider_unreachable",
        "activity_timed_out",
    }
)
_PERMANENT_FAILURES = 3  # So many failures since the last transient one make a trip a permanent one.
_CALLER_SECONDS = 3600.0
_TIMED_FAILURES = 5
_OUTLIVING_FACTOR = 3
_SHORTEST_OUTLIVING = 2.0
_QUIET_GAP = 4.0  # A circuit is quiet if its calls come further apart.
_QUIET_CALLS = 10  # It then waits for about so many between probes, each of which may be paid for.
_LONGEST_QUIET_WAIT = 60.0


@dataclass(frozen=True, slots=True)
class Transition:
    previous: State
    state: State
    generation: int
    at: float
    reason: str
    failure_counts: dict[str, int]
    cooldown: float | None  # None when the circuit is open until someone resets it.


@dataclass(slots=True)
class Circuit:
    """One circuit. Every method that can change the state returns the transition, if there was one."""

    policy: Policy
    evidence: Evidence
    seed: str = ""  # Spreads the jitter of circuits that open together.
    state: State = "closed"
    generation: int = 0
    reason: str = ""
    changed_at: float = 0
    probe_at: float | None = None
    cooldown: float | None = None
    reopenings: int | None = None  # None until the circuit has opened.
    leases: dict[str, float] = field(default_factory=dict)  # Probe id to expiry.
    good_probes: int = 0
    failure_counts: dict[str, int] = field(default_factory=dict)  # By signature, since it last closed.
    # Failures since the last transient one. Stored names say `passing` for transient.
    since_passing: int = _PERMANENT_FAILURES
    retry_at: float = 0  # When the last transient failure's `Retry-After` ends.
    passing: bool = False  # The outage is transient.
    outage_began: float | None = None
    skipped: int = 0  # The calls skipped during this outage.
    # The last two callers, and when each last called.
    callers: dict[str, float] = field(default_factory=dict)
    failures_took: tuple[float, ...] = ()  # The last few failures' durations. 0 is unknown.
    renewable: dict[str, tuple[float, float]] | None = None  # Probe id to its silence and its last end.
    quiet_wait: float = 0  # The shortest cooldown of this outage.

    @classmethod
    def new(cls, policy: Policy, seed: str = "") -> Circuit:
        return cls(policy, evidence_for(policy), seed)

    def use(self, policy: Policy) -> None:
        """Change the policy. A running cooldown keeps its deadline."""
        if policy.rule != self.policy.rule:
            self.evidence = evidence_for(policy)
        self.policy = policy

    def record(
        self,
        now: float,
        generation: int,
        outcome: Outcome,
        signature: str = "",
        *,
        took: float = 0,
        caller: str = "",
        in_flight: Sequence[float] = (),
        retry_after: float | None = None,
    ) -> Transition | None:
        """Take the outcome of a call that was admitted while closed, in `generation`.

        `in_flight` holds the starts of the calls that have not ended, in order.
        """
        if self.state != "closed" or generation < self.generation or outcome == "neutral":
            return None
        if outcome == "good":
            self.evidence.good(self.policy, now, 1, took)
            return None
        self.count_failure(signature, now + (retry_after or 0), took)
        call = FailedCall(now - took, caller if self.is_shared(now) else "", in_flight)
        reason = self.evidence.failed(self.policy, now, call)
        return self.trip(now, reason) if reason else None

    def note_caller(self, now: float, caller: str) -> None:
        """Calls that name no caller count as one, the empty name."""
        callers = self.callers
        callers[caller] = max(now, callers.get(caller, now))
        if len(callers) > 2:
            del callers[min(callers, key=callers.__getitem__)]

    def is_shared(self, now: float) -> bool:
        """Whether more than one caller has used it lately, so that none may open it alone."""
        return len(self.callers) > 1 and now - min(self.callers.values()) < _CALLER_SECONDS

    def count_failure(self, signature: str, retry_at: float = 0, took: float = 0) -> None:
        self.failures_took = (*self.failures_took, took)[-_TIMED_FAILURES:]
        self.since_passing += 1
        if signature in TRANSIENT:
            self.since_passing, self.retry_at = 0, retry_at
        if signature not in self.failure_counts and len(self.failure_counts) >= MAX_SIGNATURES:
            signature = "other"
        self.failure_counts[signature] = self.failure_counts.get(signature, 0) + 1

    @property
    def deadline(self) -> float | None:
        """When `advance` next has something to do."""
        return self.probe_at if self.state == "open" else min(self.leases.values(), default=None)

    def advance(self, now: float) -> Transition | None:
        """Let time pass: the cooldown ends, and lost probes can be granted again."""
        if self.leases:
            self.leases = {probe: expiry for probe, expiry in self.leases.items() if expiry > now}
        if self.probe_at is not None and now >= self.probe_at:
            return self.end_cooldown(now, "cooldown ended")
        return None

    @property
    def free_probes(self) -> int:
        if self.state != "half-open":
            return 0
        to_come = max(1, max(self.policy.probes, self.policy.probes_to_close) - self.good_probes)
        return max(0, min(self.policy.probes, to_come) - len(self.leases))

    @property
    def good_probe_after(self) -> float | None:
        """The seconds after which a probe has outlived the outage's failures, so that it need not be waited out."""
        if self.policy.rule != "adaptive" or self.state == "closed" or not min(self.failures_took, default=0):
            return None
        return max(_SHORTEST_OUTLIVING, _OUTLIVING_FACTOR * max(self.failures_took))

    def grant_probe(self, now: float, probe: str, lease: float, silence: float | None = None) -> bool:
        """Asking twice with one id takes one place. With `silence`, the probe must be renewed that often."""
        if probe not in self.leases and self.free_probes:
            self.leases[probe] = now + lease
            if silence:
                others = {held: it for held, it in (self.renewable or {}).items() if held in self.leases}
                self.renewable = {**others, probe: (silence, now + lease)}
                self.renew_probe(now, probe)
        return probe in self.leases

    def renew_probe(self, now: float, probe: str) -> None:
        if probe in self.leases and self.renewable and probe in self.renewable:
            silence, last_end = self.renewable[probe]
            self.leases[probe] = min(now + silence, last_end)

    def finish_probe(
        self,
        now: float,
        probe: str,
        outcome: Outcome,
        signature: str = "",
        retry_after: float | None = None,
        took: float = 0,
    ) -> Transition | None:
        if self.leases.pop(probe, None) is None or outcome == "neutral":
            return None
        if outcome == "failed":
            self.count_failure(signature, now + (retry_after or 0), took)
            return self.trip(now, f"probe failed: {signature}")
        self.good_probes += 1
        if self.good_probes < self.policy.probes_to_close:
            return None
        return self._close(now, "probe succeeded")

    def trip(self, now: float, reason: str, *, waits_if_quiet: bool = True) -> Transition:
        if self.state == "closed":
            self.quiet_wait = self._quiet_wait() if waits_if_quiet else 0
        recurring = self.state != "closed" or now - self.changed_at < self.policy.memory
        self.reopenings = self.reopenings + 1 if recurring and self.reopenings is not None else 0
        policy, age = self.policy, self._age_outage(now)
        self.passing |= self.since_passing < min(_PERMANENT_FAILURES, policy.threshold)
        if self.passing and policy.passing_cooldown:
            return self._open(now, reason, policy.passing_cooldown_at(age, self.skipped, self.retry_at - now))
        cooldown = policy.cooldown_at(age, self.skipped, self.reopenings, self._luck())
        return self._open(now, reason, max(cooldown, self.quiet_wait))

    def force_open(self, now: float, reason: str, duration: float | None) -> Transition:
        """Open for `duration`, or until a reset."""
        self.outage_began, self.failures_took, self.quiet_wait = None, (), 0
        return self._open(now, reason, duration)

    def end_cooldown(self, now: float, reason: str) -> Transition | None:
        return self._move(now, "half-open", reason) if self.state == "open" else None

    def reset(self, now: float, reason: str) -> Transition:
        """Close and forget. Even a closed circuit starts a generation, so that earlier results are void."""
        self.reopenings = self.outage_began = None
        return self._close(now, reason)

    def _quiet_wait(self) -> float:
        """Goes by the idle time between the failures in a row, as a loop of calls speeds up once they are skipped."""
        policy = self.policy
        # A policy has no `passing_cooldown` if the user has set its cooldown, which then holds.
        if not (isinstance(self.evidence, Adaptive) and policy.passing_cooldown):
            return 0
        starts = self.evidence.starts[-_TIMED_FAILURES - 1 :]
        gaps = [later - earlier for earlier, later in itertools.pairwise(starts)]
        idle = statistics.median(gaps) - max(self.failures_took, default=0) if len(gaps) > 1 else 0
        if idle < _QUIET_GAP:
            return 0
        return min(_QUIET_CALLS * idle, _LONGEST_QUIET_WAIT, policy.max_cooldown or policy.cooldown)

    def _age_outage(self, now: float) -> float:
        """A spell of being closed takes its length off the age, so only a brief one continues an outage."""
        began = now if self.outage_began is None else self.outage_began
        if self.state == "closed":
            began = min(now, began + 2 * (now - self.changed_at))
        if began == now:
            self.skipped, self.passing = 0, False
        self.outage_began = began
        return now - began

    def _open(self, now: float, reason: str, cooldown: float | None) -> Transition:
        self.cooldown = cooldown
        transition = self._move(now, "open", reason)
        self.probe_at = None if cooldown is None else now + cooldown
        return transition

    def _close(self, now: float, reason: str) -> Transition:
        transition = self._move(now, "closed", reason)
        self.failure_counts, self.passing, self.since_passing = {}, False, _PERMANENT_FAILURES
        self.failures_took = ()
        self.evidence = self.evidence.cleared()
        return transition

    def _move(self, now: float, state: State, reason: str) -> Transition:
        previous, self.state, self.reason, self.changed_at = self.state, state, reason, now
        # Following the clock keeps generations growing even when a circuit starts again from nothing.
        self.generation = max(self.generation + 1, int(now * 1000))
        self.probe_at, self.leases, self.good_probes = None, {}, 0
        counts = dict(self.failure_counts)
        return Transition(previous, state, self.generation, now, reason, counts, self.cooldown)

    def _luck(self) -> float:
        digest = hashlib.blake2b(f"{self.seed}/{self.generation}".encode(), digest_size=4).digest()
        return int.from_bytes(digest) / 2**32
