"""Keeps a worker in step with a pool's workflow."""

from __future__ import annotations

from collections.abc import Callable, Collection

from tripgate.circuits.sync.link import Link
from tripgate.circuits.sync.process import NEVER, Process
from tripgate.circuits.sync.request_budget import Rank
from tripgate.routing.pool import Pool
from tripgate.routing.protocol import Declaration, PoolReport, PoolView

_REPORTS_A_SIGNAL = 1


class PoolFollower:
    __slots__ = (
        "_calls",
        "_declared",
        "_excluded",
        "_has_misses",
        "_is_displaced",
        "_pool",
        "is_wanted",
        "link",
    )

    def __init__(
        self,
        process: Process,
        pool: Pool,
        excluded: Collection[str],
        is_displaced: Callable[[str], bool] = lambda name: False,
        *,
        is_wanted: bool = True,
    ) -> None:
        """`excluded` is the caller's own, and changes."""
        self.link = Link[PoolView, PoolReport](process)
        self._pool, self._excluded, self._is_displaced = pool, excluded, is_displaced
        self.is_wanted = is_wanted  # Until the pool is wanted, its counts start no workflow.
        self._calls: dict[str, tuple[int, int]] = {}
        self._declared = self._has_misses = False

    @property
    def is_unreported(self) -> bool:
        return self._has_news or not self.link.is_flushed

    @property
    def chore_at(self) -> float:
        return self.link.chore_at

    @property
    def rank(self) -> Rank:
        return self.link.rank(has_trouble=self._has_misses)

    @property
    def deadline(self) -> float:
        return self.link.deadline()

    def count(self, now: float, name: str, missed: bool) -> bool:
        """Returns False if there is no need to poll."""
        good, misses = self._calls.get(name, (0, 0))
        self._calls[name] = (good + (not missed), misses + missed)
        self._has_misses |= missed
        self.is_wanted |= missed
        if reschedules := missed or (self.link.sender.chore_at == NEVER and self._has_news):
            self.link.schedule(now, soon=missed or not self._declared)
        return reschedules

    def poll(self, now: float) -> list[object]:
        if self.link.is_send_due(now):
            self._seal()
        return self.link.poll(now, self.link.signal_cost, _REPORTS_A_SIGNAL)

    def do_chores(self, now: float) -> None:
        self.link.do_chores(now, self._has_news)

    def flush(self, now: float) -> None:
        if self._has_news:
            self.link.sender.due_at = now

    def changed(self, now: float) -> None:
        self.link.changed(now)

    def missed_news(self, now: float) -> None:
        self.link.reader.ask_as_chore(now)

    def read_done(self, now: float, view: PoolView | None, idle: bool) -> None:
        earlier = self.link.view
        self.link.read_done(now, view, idle)
        if self.link.take(view) and earlier and earlier.declared and not (view and view.declared):
            self._declared = False  # Its workflow started again from nothing.
        self.link.plan_next(now, self._has_news)

    def read_failed(self, now: float) -> None:
        self.link.read_failed(now)

    def sent(self, now: float, running: bool) -> None:
        self.link.sent(now, running)
        if self._has_news:
            self.link.schedule(now)

    def send_failed(self, now: float) -> None:
        self.link.send_failed(now)

    @property
    def _has_news(self) -> bool:
        is_wanted = self.is_wanted or self.link.view is not None
        return bool(self.link.sender.unsent) or (is_wanted and bool(self._calls))

    def _seal(self) -> None:
        if self._calls and not self.link.sender.unsent:
            pool, process = self._pool, self.link.process
            executors = [(executor.name, float(executor.stake), executor.tier) for executor in pool.executors]
            declaration = None if self._declared else Declaration(executors, pool.epoch, pool.backstop)
            displaced = sorted(filter(self._is_displaced, {*self._calls, *self._excluded}))
            self.link.sender.add(
                PoolReport(
                    process.reporter,
                    process.next_sequence(),
                    self._calls,
                    [*self._excluded],
                    declaration,
                    displaced=displaced,
                )
            )
            self._calls, self._declared, self._has_misses = {}, True, False
