"""The state machine: time and outcomes in, state and transitions out. Times are seconds."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Literal

from tripgate.circuits.policy import Policy
from tripgate.circuits.rules import Evidence, evidence_for

State = Literal["closed", "open", "half-open"]
Outcome = Literal["good", "failed", "neutral"]

MAX_SIGNATURES = 20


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

    @classmethod
    def new(cls, policy: Policy, seed: str = "") -> Circuit:
        return cls(policy, evidence_for(policy), seed)

    def use(self, policy: Policy) -> None:
        """Change the policy. A running cooldown keeps its deadline."""
        if policy.rule != self.policy.rule:
            self.evidence = evidence_for(policy)
        self.policy = policy

    def record(self, now: float, generation: int, outcome: Outcome, signature: str = "") -> Transition | None:
        """Take the outcome of a call that was admitted while closed, in `generation`."""
        if self.state != "closed" or generation < self.generation or outcome == "neutral":
            return None
        if outcome == "good":
            self.evidence.good(self.policy, now, 1)
            return None
        self.count_failure(signature)
        reason = self.evidence.failed(self.policy, now)
        return self.trip(now, reason) if reason else None

    def count_failure(self, signature: str) -> None:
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

    def grant_probe(self, now: float, probe: str, lease: float) -> bool:
        """Asking twice with one id takes one place."""
        if probe not in self.leases and self.free_probes:
            self.leases[probe] = now + lease
        return probe in self.leases

    def finish_probe(
        self, now: float, probe: str, outcome: Outcome, signature: str = ""
    ) -> Transition | None:
        if self.leases.pop(probe, None) is None or outcome == "neutral":
            return None
        if outcome == "failed":
            self.count_failure(signature)
            return self.trip(now, f"probe failed: {signature}")
        self.good_probes += 1
        if self.good_probes < self.policy.probes_to_close:
            return None
        return self._close(now, "probe succeeded")

    def trip(self, now: float, reason: str) -> Transition:
        recurring = self.state != "closed" or now - self.changed_at < self.policy.memory
        self.reopenings = self.reopenings + 1 if recurring and self.reopenings is not None else 0
        return self._open(now, reason, self.policy.cooldown_after(self.reopenings, self._luck()))

    def force_open(self, now: float, reason: str, duration: float | None) -> Transition:
        """Open for `duration`, or until a reset."""
        return self._open(now, reason, duration)

    def end_cooldown(self, now: float, reason: str) -> Transition | None:
        return self._move(now, "half-open", reason) if self.state == "open" else None

    def reset(self, now: float, reason: str) -> Transition:
        """Close and forget. Even a closed circuit starts a generation, so that earlier results are void."""
        self.reopenings = None
        return self._close(now, reason)

    def _open(self, now: float, reason: str, cooldown: float | None) -> Transition:
        self.cooldown = cooldown
        transition = self._move(now, "open", reason)
        self.probe_at = None if cooldown is None else now + cooldown
        return transition

    def _close(self, now: float, reason: str) -> Transition:
        transition = self._move(now, "closed", reason)
        self.failure_counts = {}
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
