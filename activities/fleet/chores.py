"""The queue of work that no call waits for. Each job runs when the process's budget gives it a turn."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Callable

from tripgate.activities.background import Tasks, wait_at_most
from tripgate.circuits.sync.request_budget import Rank, RequestBudget

Job = Callable[[], None]


class Chores:
    def __init__(self, tasks: Tasks, budget: RequestBudget, now: Callable[[], float]) -> None:
        self._tasks, self._budget, self._now = tasks, budget, now
        self._queues: dict[Rank, OrderedDict[Job, None]] = {rank: OrderedDict() for rank in Rank}
        self._reordered = asyncio.Event()
        self._running = self._paused = False

    def add(self, job: Job, rank: Rank) -> None:
        """A job that is already waiting is not queued twice, but it takes the new rank."""
        if job not in self._queues[rank]:
            self.discard(job)
            self._queues[rank][job] = None
            if len(self._queues[rank]) == 1:
                self._reordered.set()
            self._start()

    def discard(self, job: Job) -> None:
        for queue in self._queues.values():
            queue.pop(job, None)

    async def turn(self, cost: int, rank: Rank) -> None:
        """Waits until a request may be made, and pays for it."""
        paid = asyncio.Event()

        def pay() -> None:
            self._budget.spend_turn(self._now(), cost)
            paid.set()

        if rank > Rank.URGENT or not self._budget.take(self._now(), cost):
            self.add(pay, rank)
            try:
                await paid.wait()
            finally:
                self.discard(pay)

    def pause(self) -> None:
        self._paused = True

    def resume(self) -> None:
        self._paused = False
        self._start()

    def _next_rank(self) -> Rank | None:
        return None if self._paused else next((rank for rank in Rank if self._queues[rank]), None)

    def _start(self) -> None:
        if not self._running and self._next_rank() is not None:
            self._running = True
            self._tasks.spawn(self._run())

    async def _run(self) -> None:
        try:
            while (rank := self._next_rank()) is not None:
                if wait := self._budget.wait_for_turn(self._now(), rank):
                    self._reordered.clear()
                    await wait_at_most(wait, self._reordered)
                else:
                    self._queues[rank].popitem(last=False)[0]()
                    # Without a pause, a full budget would go in one burst.
                    await asyncio.sleep(0.5 / self._budget.per_second)
        finally:
            self._running = False
