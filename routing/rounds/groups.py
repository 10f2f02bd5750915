"""Which tasks a round asks for, and who gets each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import cycle, islice
from random import Random
from typing import Any

from tripgate.circuits.policy import seconds
from tripgate.routing.pool import Executor, Pool
from tripgate.routing.protocol import PoolView
from tripgate.routing.rounds.protocol import Seat, Standing, Standings
from tripgate.routing.rounds.rules import Rules
from tripgate.routing.rounds.tasks import Role, Task

_SILENT_AFTER = 3


@dataclass(frozen=True)
class Candidate:
    """`reputation` and `trust` are the pool's own, from 0 to 1."""

    executor: Executor
    standing: Standing
    reputation: float = 1
    trust: float = 1
    deactivated: bool = False
    joined: dict[str, Any] | None = None

    def seat(self, role: Role, deadline: float) -> Seat:
        return Seat(self.executor.name, role, deadline, self.trust, self.joined)


def spread(rules: Rules, random: Random) -> dict[str, int]:
    """As evenly as the count allows. The remainder falls on other types each time."""
    return dict(Counter(islice(cycle(random.sample(sorted(rules.types), len(rules.types))), rules.tasks)))


def aptitude(type_scores: Mapping[str, float], task_type: str) -> float:
    """Times the pool's reputation, this is the reputation for a type.

    It is never under a half, or an executor could make a type stop counting by failing all its tasks.
    """
    return (1 + type_scores.get(task_type, 1)) / 2


def with_meta(declared: Executor | None, name: str, joined: dict[str, Any] | None) -> Executor:
    if declared is None:
        return Executor(name, meta=joined or {})
    return Executor(name, declared.stake, tier=declared.tier, meta={**declared.meta, **(joined or {})})


def candidates(pool: Pool, view: PoolView | None, standings: Standings) -> list[Candidate]:
    """The pool's members as its workflow has them, or as the code does until the first gated call."""
    declared = {executor.name: executor for executor in pool.executors}
    found: dict[str, Candidate] = {}
    if not (view and view.declared):
        for name, executor in declared.items():
            if not (view and name in view.left):
                found[name] = Candidate(executor, standings.executors.get(name, Standing()))
    for member in view.members if view else ():
        if member.name in declared or member.joined is not None:
            found[member.name] = Candidate(
                with_meta(declared.get(member.name), member.name, member.joined),
                standings.executors.get(member.name, Standing()),
                member.reputation / 100,
                member.trust / 100,
                member.deactivated,
                member.joined,
            )
    return list(found.values())


def ranked(among: Iterable[Candidate], task_type: str, random: Random) -> list[Candidate]:
    """Best first. Silence costs no reputation, so the silent go last, or they would keep the best seats."""

    def rank(candidate: Candidate) -> tuple[bool, float, float]:
        standing = candidate.standing
        reputation = candidate.reputation * aptitude(standing.type_scores, task_type)
        return standing.unanswered >= _SILENT_AFTER, -reputation, random.random()

    return sorted((each for each in among if not (each.deactivated or each.standing.barred)), key=rank)


def pick(task: Task, among: Iterable[Candidate], rules: Rules, random: Random) -> list[Seat]:
    order = ranked(among, task.type, random)
    primaries, rest = order[: rules.primaries], order[rules.primaries :]
    auditors = random.sample(rest, min(rules.auditors, len(rest)))
    deadline = seconds("deadline", task.deadline or rules.deadline)
    return [
        *(each.seat("primary", deadline) for each in primaries),
        *(each.seat("auditor", deadline * rules.auditor_time) for each in auditors),
    ]
