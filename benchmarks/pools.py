"""What a pool saves when some executors go bad, how often its backstop errs, and what a pick costs.

The real `Chooser`, `Circuit` and `Roster` route simulated calls, one try each.
"""

from __future__ import annotations

import math
import random
import time
import timeit
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from benchmarks.backstop_errors import show_backstop_errors
from benchmarks.deciding import heading, row
from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy
from tripgate.routing.backstop import Backstop
from tripgate.routing.choice import Chooser
from tripgate.routing.pool import DEFAULT_POLICY, Executor, Pool
from tripgate.routing.protocol import Declaration, PoolReport
from tripgate.routing.reputation import weight
from tripgate.routing.roster import Roster

HOUR, DAY = 3600, 86400
BAD_RATE = 0.28
TALLY_CALLS = 2500  # Far rarer than a worker's tallies, which only slows reputation and the backstop.


@dataclass(frozen=True)
class Setup:
    policy: Policy | None = None  # Without one there is no reputation either.
    backstop: Backstop | None = None


_SLOW_TO_RETURN = Policy.adaptive(cooldown=900, max_cooldown=3000, memory=HOUR)
UNIFORM, DEFAULT, REMEMBERING = "uniform choice", "the default", "the default with `memory=3600`"
SETUPS = {
    UNIFORM: Setup(),
    "SPRT alone": Setup(backstop=Backstop()),
    DEFAULT: Setup(DEFAULT_POLICY, Backstop()),
    "`Policy.adaptive()`": Setup(Policy.adaptive(), Backstop()),
    REMEMBERING: Setup(DEFAULT_POLICY.changed({"memory": HOUR}), Backstop()),
    f"`{_SLOW_TO_RETURN}`": Setup(_SLOW_TO_RETURN, Backstop()),
}


@dataclass(frozen=True)
class Network:
    """A tenth of the executors go bad for an hour, and a fortieth for good, each at a random time."""

    calls: int = 2_500_000
    executors: int = 200
    seed: int = 1

    def nodes(self) -> list[Node]:
        chance = random.Random(self.seed)
        lengths = [HOUR] * (self.executors // 10) + [math.inf] * (self.executors // 40)
        nodes = []
        for index in range(self.executors):
            start = chance.uniform(0, DAY - HOUR)
            length = lengths[index] if index < len(lengths) else 0
            nodes.append(Node(Executor(f"node-{index}"), chance.uniform(0.02, 0.04), start, start + length))
        return nodes


@dataclass
class Node:
    executor: Executor
    normal_rate: float
    bad_from: float
    bad_until: float
    circuit: Circuit | None = None
    out_since: float | None = None
    deactivated: bool = False

    def healthy_seconds(self, start: float, end: float) -> float:
        return end - start - max(0, min(end, self.bad_until) - max(start, self.bad_from))


@dataclass
class Result:
    misses: int = 0
    calls_to_bad: int = 0
    # Misses that would have been good calls had the executor been well, by whether it went bad for good.
    excess: Counter[bool] = field(default_factory=Counter)
    wrong_exclusions: int = 0
    wrong_deactivations: int = 0
    healthy_time_out: float = 0  # As a share of all the time that executors were healthy.

    def removed(self, uniform: Result, *for_good: bool) -> float:
        kinds = for_good or (False, True)
        return 1 - sum(self.excess[kind] for kind in kinds) / sum(uniform.excess[kind] for kind in kinds)


class Simulation:
    """One worker that hears of every change at once."""

    def __init__(self, network: Network, setup: Setup) -> None:
        self._network, self._setup = network, setup
        self._nodes = {node.executor.name: node for node in network.nodes()}
        self._healthy_seconds = sum(node.healthy_seconds(0, DAY) for node in self._nodes.values())
        self._weights = dict.fromkeys(self._nodes, 1.0)
        self._roster = Roster("bench", "pool")
        declaration = Declaration([(name, 1, 0) for name in self._nodes], backstop=setup.backstop)
        self._roster.receive(0, PoolReport("worker", 1, {}, declaration=declaration))
        self._result = Result()
        for name, node in self._nodes.items():
            node.circuit = Circuit.new(setup.policy, name) if setup.policy else None
        self._reconsider()

    def run(self) -> Result:
        network, result = self._network, self._result
        picks, luck = random.Random(network.seed + 1), random.Random(network.seed + 2)
        tally: dict[str, list[int]] = defaultdict(lambda: [0, 0])
        for call in range(1, network.calls + 1):
            now = call * DAY / network.calls
            node = self._due if now >= self._due_at else None
            node = node or self._nodes[self._chooser.choose(picks, bool).name]
            bad, draw = node.bad_from <= now < node.bad_until, luck.random()
            missed = draw < (BAD_RATE if bad else node.normal_rate)
            result.misses += missed
            if bad:
                result.calls_to_bad += 1
                result.excess[node.bad_until == math.inf] += missed and draw >= node.normal_rate
            if node.circuit:
                self._record(node, now, missed, bad)
            tally[node.executor.name][missed] += 1
            if call % TALLY_CALLS == 0:
                self._report(
                    now, PoolReport("worker", call, {name: (n[0], n[1]) for name, n in tally.items()})
                )
                tally.clear()
        for node in self._nodes.values():
            self._bring_back(node, DAY)
        return result

    def _record(self, node: Node, now: float, missed: bool, bad: bool) -> None:
        circuit, outcome = node.circuit, "failed" if missed else "good"
        if circuit.state == "closed":
            if not circuit.record(now, circuit.generation, outcome):
                return
            node.out_since = now
            self._result.wrong_exclusions += not bad
        else:
            circuit.advance(now)
            circuit.grant_probe(now, "probe", 1)
            circuit.finish_probe(now, "probe", outcome)
            if circuit.state == "closed":
                self._bring_back(node, now)
        self._reconsider()

    def _bring_back(self, node: Node, now: float) -> None:
        if node.out_since is not None:
            self._result.healthy_time_out += node.healthy_seconds(node.out_since, now) / self._healthy_seconds
            node.out_since = None

    def _report(self, now: float, tally: PoolReport) -> None:
        self._roster.receive(now, tally)
        for name, member in self._roster.members.items():
            node = self._nodes[name]
            if self._setup.policy:
                self._weights[name] = weight(member.stake, member.reputation.value(now))
            if member.deactivated and not node.deactivated:
                node.deactivated, node.out_since = True, node.out_since or now
                self._result.wrong_deactivations += node.bad_until != math.inf
        self._reconsider()

    def _reconsider(self) -> None:
        active = [node for node in self._nodes.values() if not node.deactivated]
        self._chooser = Chooser(
            (node.executor, self._weights[node.executor.name]) for node in active if node.out_since is None
        )
        excluded = (node for node in active if node.out_since is not None)
        self._due = min(excluded, key=lambda node: node.circuit.probe_at, default=None)
        self._due_at = self._due.circuit.probe_at if self._due else math.inf


def compare_setups(network: Network, names: Iterable[str]) -> None:
    heading(
        f"{network.calls:,} calls in a day, seed {network.seed}",
        "Misses",
        "Calls to bad executors",
        "Excess misses removed",
        "of one-hour faults",
        "of lasting faults",
        "Wrong exclusions",
        "Wrong deactivations",
        "Healthy time excluded",
    )
    uniform = None
    for name in names:
        result = Simulation(network, SETUPS[name]).run()
        uniform = uniform or result
        row(
            name,
            f"{result.misses:,}",
            f"{result.calls_to_bad:,}",
            *(f"{result.removed(uniform, *kinds):.1%}" for kinds in ((), (False,), (True,))),
            f"{result.wrong_exclusions}",
            f"{result.wrong_deactivations}",
            f"{result.healthy_time_out:.2%}",
        )


def time_picks(count: int, allowed_share: float) -> float:
    """Seconds for one pick as a worker makes it, through a filter."""
    chance = random.Random(1)
    executors = [
        Executor(f"node-{index}", chance.uniform(1, 100), meta={"ok": index < allowed_share * count})
        for index in range(count)
    ]
    pool, tried = Pool(executors, filters=[lambda executor: executor.meta["ok"]]), set()
    chooser = Chooser((executor, weight(executor.stake, chance.uniform(50, 100))) for executor in executors)

    def allowed(executor: Executor) -> bool:
        return executor.name not in tried and pool.allows(executor, ())

    # CPU time, so that a busy machine does not bend the ratio.
    timer = timeit.Timer(lambda: chooser.choose(chance, allowed), timer=time.process_time)
    return min(timer.repeat(7, 3000)) / 3000


def compare_picks() -> None:
    heading("Executors that the filter allows", "A pick among 10", "among 1,000", "Ratio")
    for share in (1, 0.5, 0.1):
        few, many = time_picks(10, share), time_picks(1000, share)
        row(f"{share:.0%}", f"{few * 1e6:.2f} µs", f"{many * 1e6:.2f} µs", f"{many / few:.1f}")


def main() -> None:
    compare_setups(Network(), SETUPS)
    for other in (Network(seed=2), Network(calls=250_000)):
        compare_setups(other, [UNIFORM, DEFAULT, REMEMBERING])
    show_backstop_errors()
    compare_picks()


if __name__ == "__main__":
    main()
