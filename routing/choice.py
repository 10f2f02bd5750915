"""Weighted choice among executors, by tier, in time that barely grows with their number."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Iterable
from itertools import accumulate
from random import Random

from tripgate.routing.pool import Executor

_DRAWS = 8


class Chooser:
    def __init__(self, weighted: Iterable[tuple[Executor, float]]) -> None:
        tiers: dict[int, list[tuple[Executor, float]]] = {}
        for executor, weight in weighted:
            tiers.setdefault(executor.tier, []).append((executor, weight))
        self._tiers = [
            (members, list(accumulate(weight for _, weight in members)))
            for _, members in sorted(tiers.items())
        ]

    def choose(self, random: Random, allowed: Callable[[Executor], bool]) -> Executor | None:
        """From the lowest tier that has an allowed executor."""
        for members, running_total in self._tiers:
            # Drawing again after a refusal keeps the shares exact, and spares asking about every executor.
            for _ in range(_DRAWS + len(members) // 8):
                index = bisect(running_total, random.random() * running_total[-1], hi=len(members) - 1)
                if allowed(members[index][0]):
                    return members[index][0]
            if candidates := [member for member in members if allowed(member[0])]:
                return random.choices(candidates, [weight for _, weight in candidates])[0][0]
        return None

    def shares(self) -> dict[str, float]:
        """Of the traffic, when no filter applies."""
        if not self._tiers:
            return {}
        members, running_total = self._tiers[0]
        return {executor.name: weight / running_total[-1] for executor, weight in members}
