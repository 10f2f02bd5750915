"""The order in which one attempt tries a pool's executors."""

from __future__ import annotations

import functools

from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.call_ids import call_id
from tripgate.activities.pools.copy import PoolCopy
from tripgate.routing.pool import Executor

_MOST_AVOIDED = 20


class ExecutorChoice:
    def __init__(self, attempt: Attempt, pool: PoolCopy, *, observe_only: bool) -> None:
        self._attempt, self._pool = attempt, pool
        self._seed, self._arguments = call_id(attempt.info), attempt.input.args
        self._avoids_earlier = attempt.info.attempt > 1 and not observe_only
        self._passed: set[str] = set()
        self.ignores_health = observe_only

    @functools.cached_property
    def first_if_healthy(self) -> Executor | None:
        """None if the pool's filters allow no executor."""
        return self._pool.choose(self._seed, self._arguments, set(), anyone=True)

    def take(self) -> Executor | None:
        if executor := self._choose(self._passed):
            self._passed.add(executor.name)
        return executor

    def start_over_with_all(self) -> None:
        self.ignores_health, self._passed = True, set()

    def count_left(self, most: int) -> int:
        passed = set(self._passed)
        while len(passed) - len(self._passed) < most and (executor := self._choose(passed)):
            passed.add(executor.name)
        return len(passed) - len(self._passed)

    def _choose(self, passed: set[str]) -> Executor | None:
        choose = functools.partial(self._pool.choose, self._seed, self._arguments, anyone=self.ignores_health)
        return (self._avoids_earlier and choose(passed | self._tried_before)) or choose(passed)

    @functools.cached_property
    def _tried_before(self) -> set[str]:
        """Who used up the earlier attempts. Those of other workers are worked out from the call's seed."""
        info, earlier = self._attempt.info, self._attempt.info.attempt - 1
        blamed = {key.executor for key in self._attempt.registry.memory.blamed_by(self._seed) if key.executor}
        if len(blamed) >= earlier:
            return blamed
        age = (info.started_time - info.scheduled_time).total_seconds()
        count = min(earlier, _MOST_AVOIDED)
        return blamed.union(self._pool.first_choices(self._seed, self._arguments, count, age))
