"""Replays the same calls under several policies and recommends the cheapest, if it beats having none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tripgate.circuits.adaptive import HIGHEST_NORMAL
from tripgate.circuits.policy import Policy
from tripgate.simulation.calls import Calls, InputError, Progress, no_progress
from tripgate.simulation.outages import LoggedOutage, find_outages, usual_miss_rate
from tripgate.simulation.replay import Recovery, Replay, recovery, replay

BUILT_IN = {
    "default": Policy(),
    "adaptive": Policy.adaptive(),
    "short cooldown": Policy(cooldown=30),
    "growing cooldown": Policy(cooldown=5, max_cooldown=600, passing_cooldown=2, age_share=0.35),
    "5 in a minute": Policy(5, window=60, cooldown=60, rule="count"),
    "half failing": Policy(window=60, cooldown=60, rate=0.5),
}


@dataclass(frozen=True, slots=True)
class PolicyCandidate:
    name: str
    replay: Replay
    recovery: Recovery | None
    cost: float


@dataclass(frozen=True, slots=True)
class Comparison:
    calls: Calls
    failed: int  # Also the cost of having no breaker.
    outages: list[LoggedOutage]
    skip_cost: float
    candidates: list[PolicyCandidate]

    @property
    def recommended(self) -> PolicyCandidate | None:
        """A tie goes to the earlier one, so that nobody is told to change for nothing."""
        best = min(self.candidates, key=lambda candidate: candidate.cost)
        return best if best.cost < self.failed else None


def compare(
    calls: Calls, own: Sequence[Policy] = (), skip_cost: float = 1, progress: Progress = no_progress
) -> Comparison:
    """`skip_cost` is what a needlessly skipped call costs, counted in wasted calls."""
    if not calls.durations and any(policy.slow_call for policy in own):
        raise InputError("these calls have no durations; leave slow_call out, or give --duration-column")
    usual = usual_miss_rate(calls)
    outages = find_outages(calls, usual)
    policies = {f"yours {number}": policy for number, policy in enumerate(own, 1)} | BUILT_IN
    if HIGHEST_NORMAL < usual <= 0.5:
        policies["adaptive, noisy"] = Policy.adaptive(normal_rate=round(usual, 2))
    candidates: list[PolicyCandidate] = []
    for name, policy in policies.items():
        result = replay(calls, policy, lambda share: progress((len(candidates) + share) / len(policies)))
        cost = result.wasted + skip_cost * result.needlessly_skipped
        candidates.append(
            PolicyCandidate(name, result, recovery(result.trips, outages, calls.times[-1]), cost)
        )
    return Comparison(calls, calls.outcomes.count("failed"), outages, skip_cost, candidates)
