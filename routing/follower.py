"""Keeps a worker in step with a pool's workflow."""

from __future__ import annotations

from collections.abc import Callable, Collection

from tripgate.circuits.sync.follower import NEVER, Follower
from tripgate.circuits.sync.process import Process
from tripgate.routing.pool import Pool
from tripgate.routing.protocol import Declaration, PoolReport, PoolView


class PoolFollower(Follower[PoolView, PoolReport]):
    __slots__ = ("_calls", "_declared", "_excluded", "_is_displaced", "_pool")

    reports_per_signal = 1

    def __init__(
        self,
        process: Process,
        pool: Pool,
        excluded: Collection[str],
        is_displaced: Callable[[str], bool] = lambda name: False,
    ) -> None:
        """`excluded` is the caller's own, and changes."""
        super().__init__(process)
        self._pool, self._excluded, self._is_displaced = pool, excluded, is_displaced
        self._calls: dict[str, tuple[int, int]] = {}
        self._declared = False

    @property
    def has_news(self) -> bool:
        return bool(self._calls or self.sender.unsent)

    def count(self, now: float, name: str, missed: bool) -> bool:
        """Returns False if there is no need to poll."""
        good, misses = self._calls.get(name, (0, 0))
        self._calls[name] = (good + (not missed), misses + missed)
        if reschedules := missed or self.sender.chore_at == NEVER:
            self._schedule(now, soon=missed or not self._declared)
        return reschedules

    def _seal(self, now: float) -> None:
        if self._calls and not self.sender.unsent:
            pool, process = self._pool, self.process
            executors = [(executor.name, float(executor.stake), executor.tier) for executor in pool.executors]
            declaration = None if self._declared else Declaration(executors, pool.epoch, pool.backstop)
            displaced = sorted(filter(self._is_displaced, {*self._calls, *self._excluded}))
            self.sender.add(
                PoolReport(
                    process.reporter,
                    process.next_sequence(),
                    self._calls,
                    [*self._excluded],
                    declaration,
                    displaced=displaced,
                )
            )
            self._calls, self._declared = {}, True

    def _took_view(self, now: float, earlier: PoolView | None) -> None:
        if earlier and earlier.declared and not (self.view and self.view.declared):
            self._declared = False  # Its workflow started again from nothing.
