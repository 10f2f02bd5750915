"""Made-up traffic, for trying policies without a log."""

from __future__ import annotations

import random
from dataclasses import dataclass

from tripgate.circuits.faults.fault import RATE_LIMITED, Fault
from tripgate.circuits.machine import Outcome
from tripgate.simulation.calls import Calls, InputError, quoted

NORMAL = 0.0325
MINUTE, HOUR = 60, 3600


@dataclass(frozen=True, slots=True)
class Phase:
    seconds: float
    miss_rate: float = NORMAL
    rising_to: float | None = None
    fault: Fault | None = None  # Otherwise its failures are no-ops.


@dataclass(frozen=True, slots=True)
class Scenario:
    summary: str
    phases: list[Phase]
    calls_per_second: float = 1


SCENARIOS = {
    "mixed": Scenario(
        "a 20-second blip, a 10-minute outage and 30 minutes at 70% misses",
        [
            Phase(2 * HOUR),
            Phase(20, 1),
            Phase(HOUR),
            Phase(10 * MINUTE, 1),
            Phase(HOUR),
            Phase(30 * MINUTE, 0.7),
            Phase(HOUR),
        ],
    ),
    "steady": Scenario("a day in which nothing goes wrong", [Phase(24 * HOUR)]),
    "blip": Scenario("every call fails for 20 seconds", [Phase(2 * HOUR), Phase(20, 1), Phase(HOUR)]),
    "throttled": Scenario(
        "a rate limit for 20 seconds", [Phase(HOUR, 0), Phase(20, 1, fault=RATE_LIMITED), Phase(HOUR, 0)]
    ),
    "outage": Scenario("every call fails for an hour", [Phase(2 * HOUR), Phase(HOUR, 1), Phase(HOUR)]),
    "degraded": Scenario("an hour at 28% misses", [Phase(2 * HOUR), Phase(HOUR, 0.28), Phase(HOUR)]),
    "decay": Scenario(
        "misses creep up to 90% over six hours",
        [Phase(2 * HOUR), Phase(6 * HOUR, rising_to=0.9), Phase(HOUR)],
    ),
    "flapping": Scenario(
        "two minutes down and three up, ten times",
        [Phase(2 * HOUR), *[Phase(2 * MINUTE, 1), Phase(3 * MINUTE)] * 10, Phase(HOUR)],
    ),
    "quiet": Scenario(
        "a call every ten minutes, and a day-long outage",
        [Phase(14 * 24 * HOUR), Phase(24 * HOUR, 1), Phase(3 * 24 * HOUR)],
        calls_per_second=1 / (10 * MINUTE),
    ),
}


def generate(name: str, seed: int = 0) -> Calls:
    """The scenario's calls, arriving independently of each other."""
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {quoted(name)}; choose from {', '.join(SCENARIOS)}")
    scenario, chance = SCENARIOS[name], random.Random(seed)
    times: list[float] = []
    outcomes: list[Outcome] = []
    faults: dict[int, Fault] = {}
    now = start = 0.0
    for phase in scenario.phases:
        rise = 0 if phase.rising_to is None else phase.rising_to - phase.miss_rate
        while now < start + phase.seconds:
            miss_rate = phase.miss_rate + rise * (now - start) / phase.seconds
            times.append(now)
            outcomes.append("failed" if chance.random() < miss_rate else "good")
            if phase.fault and outcomes[-1] == "failed":
                faults[len(times) - 1] = phase.fault
            now += chance.expovariate(scenario.calls_per_second)
        start += phase.seconds
    return Calls(f"Scenario {name}: {scenario.summary}", times, outcomes, faults=faults)
