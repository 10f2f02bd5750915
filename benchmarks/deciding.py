"""How rarely each rule trips for nothing, and how soon it trips for a reason.

A real `Circuit` sees one call a second, each failing independently.
"""

from __future__ import annotations

import math
import random
import statistics
import timeit
from dataclasses import dataclass, replace

from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy

SEED = 1
ADAPTIVE = Policy.adaptive()
FIXED = {
    "3 in a row (default)": Policy(),
    "5 in 60 calls": Policy(5, window=60, rule="count"),
    "50% of the last 100": Policy(window=100, rate=0.5, min_samples=100),
}
USUAL, DEGRADED = 0.0325, 0.28
HEALTHY_CALLS = {USUAL: 100_000_000, 0.001: 100_000_000, 0.1: 10_000_000}
HISTORY = 20_000
PATIENCE = 5_000


@dataclass(slots=True)
class Service:
    circuit: Circuit
    chance: random.Random
    now: int = 0

    def calls_to_trip(self, miss_rate: float, most: int) -> int | None:
        circuit, start, end = self.circuit, self.now, self.now + most
        scale = 1 / math.log(1 - miss_rate) if miss_rate < 1 else 0
        while True:
            good = min(int(math.log(1 - self.chance.random()) * scale), end - self.now)
            if circuit.policy.rule == "rate":  # It alone needs each good call's own time.
                for at in range(self.now + 1, self.now + good + 1):
                    circuit.record(at, circuit.generation, "good")
            elif good:  # A run at a time, as in a worker's report.
                circuit.evidence.good(circuit.policy, self.now + good, good)
            self.now += good
            if self.now == end:
                return None
            self.now += 1
            if circuit.record(self.now, circuit.generation, "failed"):
                circuit.reset(self.now, "measured")
                return self.now - start

    def trips_in(self, miss_rate: float, calls: int) -> int:
        trips, end = 0, self.now + calls
        while self.calls_to_trip(miss_rate, end - self.now):
            trips += 1
        return trips

    def fork(self) -> Service:
        return replace(self, circuit=replace(self.circuit, evidence=self.circuit.evidence.copy()))


def services(policy: Policy, normal: float, history: int, count: int) -> list[Service]:
    chance = random.Random(SEED)
    made = [Service(Circuit.new(policy), chance) for _ in range(count)]
    for service in made:
        service.trips_in(normal, history)
    return made


def false_trips(policy: Policy, normal: float, calls: int) -> str:
    trips = services(policy, normal, 0, 1)[0].trips_in(normal, calls)
    if not trips:
        return f"none in {calls:,}"
    return f"{float(f'{calls / trips:.2g}'):,.0f} ± {196 / math.sqrt(trips):.0f}%"


def delay(histories: list[Service], miss_rate: float, trials: int = 25) -> str:
    """The mean calls to trip, with a 95% interval over the histories."""
    means = []
    for service in histories:
        delays = [service.fork().calls_to_trip(miss_rate, PATIENCE) for _ in range(trials)]
        if None in delays:
            return f"over {PATIENCE:,}"
        means.append(statistics.fmean(filter(None, delays)))
    mean, error = statistics.fmean(means), 1.96 * statistics.stdev(means) / math.sqrt(len(means))
    digits = 2 if mean < 10 else 1
    return f"{mean:.{digits}f} ± {error:.{digits}f}" if error else f"{mean:g}"


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def compare_rules() -> None:
    heading("Normal misses", "Rule", "Calls between false trips", "Calls to trip at 28%", "at 100%")
    for normal, healthy_calls in HEALTHY_CALLS.items():
        for name, policy in {**FIXED, "adaptive": ADAPTIVE}.items():
            learns = policy is ADAPTIVE
            histories = services(policy, normal, HISTORY if learns else 500, 600 if learns else 200)
            between = false_trips(policy, normal, healthy_calls if learns else healthy_calls // 40)
            row(f"{normal * 100:g}%", name, between, delay(histories, DEGRADED), delay(histories, 1, 1))


def show_learning() -> None:
    heading("What `adaptive` has seen", "Calls to trip at 28%", "at 100%")
    for history in (0, 300, 1_000, 5_000):
        histories = services(ADAPTIVE, USUAL, history, 400)
        seen = f"{history:,} calls at 3.25%" if history else "nothing"
        row(seen, delay(histories, DEGRADED), delay(histories, 1, 1))
    after_outage, after_decay = services(ADAPTIVE, USUAL, HISTORY, 50), services(ADAPTIVE, USUAL, HISTORY, 50)
    for service in after_outage:
        service.trips_in(DEGRADED, 20_000)
    for service in after_decay:
        for step in range(100):
            service.trips_in(USUAL + (DEGRADED - USUAL) * step / 100, 2_000)
    for seen, histories in {
        "3.25%, then 20,000 calls at 28%": after_outage,
        "3.25%, then a rise to 28% over 200,000 calls": after_decay,
    }.items():
        for service in histories:  # Or the count would start in the middle of an alarm.
            service.circuit.reset(service.now, "measuring")
        row(seen, delay(histories, DEGRADED, 100), delay(histories, 1, 1))


def show_cold_starts() -> None:
    heading("Normal misses", "Of 10,000 cold starts, those that trip in 1,000 calls")
    for normal in HEALTHY_CALLS:
        tripped = [service.calls_to_trip(normal, 1_000) for service in services(ADAPTIVE, normal, 0, 10_000)]
        row(f"{normal * 100:g}%", str(len(tripped) - tripped.count(None)))


def show_cost() -> None:
    circuit = Circuit.new(ADAPTIVE)
    best = min(timeit.repeat(lambda: circuit.record(0, 0, "good"), number=50_000, repeat=10))
    print(f"\nRecording a good call under `adaptive`: {best / 50_000 * 1e6:.2f} µs")


def main() -> None:
    compare_rules()
    show_learning()
    show_cold_starts()
    show_cost()


if __name__ == "__main__":
    main()
