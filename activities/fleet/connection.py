"""One process's connection to its fleet: who follows which workflow, and how news reaches them."""

from __future__ import annotations

import asyncio
import random
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from temporalio.client import Client

from tripgate.activities.background import Clock, Tasks, logger, within
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.change_feed import ChangeFeed
from tripgate.activities.fleet.chores import Chores
from tripgate.activities.fleet.driver import Driver
from tripgate.activities.fleet.gateway import TemporalGateway, is_overloaded
from tripgate.circuits.sync.changes import link_notice
from tripgate.circuits.sync.phases import DEADLINE
from tripgate.circuits.sync.process import Process
from tripgate.circuits.sync.protocol import CollectRequest
from tripgate.circuits.sync.reports import ReportEnvelope
from tripgate.circuits.sync.request_budget import DEFAULT_PER_SECOND, READ, RequestBudget

if TYPE_CHECKING:
    from tripgate.activities.fleet.redis_channel import RedisChannel

__all__ = ["DEADLINE", "FleetConnection"]

D = TypeVar("D", bound=Driver)

_WARNING_SECONDS = 600
_FLUSH_SECONDS = 5
_SWEEP_SECONDS = 60
_IDLE_SECONDS = 900
_MAX_FOLLOWERS = 50_000


class FleetConnection:
    def __init__(
        self,
        client: Client,
        task_queue: str,
        redis_url: str | None,
        request_budget: float = DEFAULT_PER_SECOND,
    ) -> None:
        self.gateway = TemporalGateway(client, task_queue, in_fleet=True)
        self.clock = Clock()
        self.tasks = Tasks()
        self.budget = RequestBudget(request_budget)
        self.process = Process(
            secrets.token_urlsafe(6), task_queue, self.clock.now(), random.random, self.budget
        )
        self.followers: dict[str, Driver] = {}
        # Called with each changed workflow's id, or with None after news was missed.
        self.listeners: list[Callable[[str | None], None]] = []
        self.chores = Chores(self.tasks, self.budget, self.clock.now)
        self.rpc_slots = asyncio.Semaphore(32)
        self.feed = ChangeFeed(
            self.gateway,
            self.tasks,
            self.budget,
            self.clock.now,
            self._changed,
            self._missed,
            self.check_temporal,
        )
        self._checking = False
        self._warned_at: dict[str, float] = {}
        self._sweep_at = _MAX_FOLLOWERS
        self._forget: dict[str, Callable[[Any], object]] = {}
        self.redis: RedisChannel | None = None
        if redis_url:
            from tripgate.activities.fleet.redis_channel import RedisChannel

            self.redis = RedisChannel(
                redis_url, self.gateway, self.tasks, self._changed, self._collect, self._linked, self.spend
            )

    def start(self) -> None:
        self.tasks.spawn(self.feed.follow())
        self.tasks.spawn(self._keep_sweeping())
        if self.redis:
            self.tasks.spawn(self.redis.listen())
        else:
            self._linked(False, None)

    def until(self, server_time: float) -> float:
        return self.process.until(server_time, self.clock.now())

    def follow(self, workflow_id: str, follower: D, forget: Callable[[D], object]) -> None:
        """`forget` is called with the follower if that is dropped for being idle."""
        if len(self.followers) >= self._sweep_at:
            self._sweep(keep=_MAX_FOLLOWERS * 9 // 10)
        self.followers[workflow_id] = follower
        self._forget[workflow_id] = forget

    def unfollow(self, workflow_id: str) -> None:
        follower = self.followers.pop(workflow_id)
        follower.close()
        self._forget.pop(workflow_id)(follower)

    def spend(self, cost: int = READ) -> None:
        """For a request that is rare, or paced in some other way."""
        self.budget.spend(self.clock.now(), cost)

    def warn_of_budget(self) -> None:
        self._warn_seldom(
            "Tripgate has used up its %g requests a second to Temporal, so this worker decides some circuits alone "
            "and reports later. If Temporal has room, raise TRIPGATE_REQUEST_BUDGET",
            self.budget.per_second,
        )

    def request_failed(self, error: Exception) -> None:
        if is_overloaded(error):
            self.budget.give_way(self.clock.now())
        else:
            self.check_temporal()

    def check_temporal(self) -> None:
        """If Temporal itself is down, no other circuit need wait to find that out."""
        if not self._checking:
            self._checking = True
            self.tasks.spawn(self._wait_for_temporal())

    async def flush(self) -> None:
        unreported = [each for each in self.followers.values() if each.is_unreported]
        flushes = [self.tasks.spawn(follower.flush()) for follower in unreported]
        self.budget.is_lifted = True  # The process is stopping, so no report can be put off.
        try:
            if flushes and (await asyncio.wait(flushes, timeout=_FLUSH_SECONDS))[1]:
                logger.warning("Stopping with outcomes unreported: Temporal did not take them in time")
        finally:
            self.budget.is_lifted = False

    async def stop(self) -> None:
        await self.tasks.stop()
        for follower in self.followers.values():
            follower.close()
        if self.redis:
            await self.redis.close()

    async def _wait_for_temporal(self) -> None:
        pause = 0.25
        while True:
            try:
                self.spend()
                await within(DEADLINE, self.gateway.ping())
                break
            except Exception as error:
                if self.process.reachable:
                    logger.warning("Temporal is unreachable (%r); going by the last views", error)
                self.process.reachable = False
                self.chores.pause()
            pause = min(2 * pause, 4)
            await asyncio.sleep(pause * random.uniform(0.5, 1))
        self.process.reachable, self._checking = True, False
        self.chores.resume()

    async def _keep_sweeping(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._sweep(keep=_MAX_FOLLOWERS)

    def _sweep(self, keep: int) -> None:
        idle_before = self.clock.now() - _IDLE_SECONDS
        oldest_first = sorted(self.followers.items(), key=lambda item: item[1].used_at)
        for workflow_id, follower in oldest_first:
            if follower.used_at > idle_before and len(self.followers) <= keep:
                break
            if not follower.is_in_use and follower.is_at_rest:
                self.unfollow(workflow_id)
        for workflow_id, follower in oldest_first:
            if len(self.followers) <= keep:
                break
            if workflow_id in self.followers and not follower.is_in_use:
                if follower.is_unreported:
                    self._warn_seldom(
                        "This worker has over %d circuits, so it forgets some unreported", _MAX_FOLLOWERS
                    )
                self.unfollow(workflow_id)
        self._sweep_at = max(_MAX_FOLLOWERS, len(self.followers) * 11 // 10)

    def _warn_seldom(self, message: str, *arguments: object) -> None:
        now = self.clock.now()
        if message not in self._warned_at or now - self._warned_at[message] > _WARNING_SECONDS:
            self._warned_at[message] = now
            logger.warning(message, *arguments)

    def _linked(self, listening: bool, server: str | None) -> None:
        self.process.on_redis = listening
        self.feed.say("link", link_notice(server))

    def _changed(self, workflow_id: str) -> None:
        if follower := self.followers.get(workflow_id):
            follower.changed()
        for listener in self.listeners:
            listener(workflow_id)

    def _missed(self) -> None:
        for follower in list(self.followers.values()):
            follower.missed_news()
        for listener in self.listeners:
            listener(None)

    def _collect(self, request: CollectRequest) -> tuple[ReportEnvelope | None, bool]:
        follower = self.followers.get(request.workflow_id)
        return follower.collect(request.revision) if isinstance(follower, Breaker) else (None, True)
