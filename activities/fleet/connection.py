"""One process's connection to its fleet: who follows which workflow, and how news reaches them."""

from __future__ import annotations

import asyncio
import random
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from temporalio.client import Client

from tripgate.activities.background import Clock, RateLimitedQueue, Tasks, logger, within
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.change_feed import ChangeFeed
from tripgate.activities.fleet.driver import Driver
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync.changes import link_notice
from tripgate.circuits.sync.phases import DEADLINE
from tripgate.circuits.sync.process import Process
from tripgate.circuits.sync.protocol import CollectRequest, bulletin_id
from tripgate.circuits.sync.reports import ReportEnvelope

if TYPE_CHECKING:
    from tripgate.activities.fleet.redis_channel import RedisChannel

__all__ = ["DEADLINE", "FleetConnection"]

D = TypeVar("D", bound=Driver[Any])

_CHORES_A_SECOND = 40
_FLUSH_SECONDS = 5
_SWEEP_SECONDS = 60
_IDLE_SECONDS = 900
_MAX_FOLLOWERS = 50_000


class FleetConnection:
    def __init__(self, client: Client, task_queue: str, redis_url: str | None) -> None:
        self.gateway = TemporalGateway(client, task_queue, in_fleet=True)
        self.clock = Clock()
        self.tasks = Tasks()
        self.process = Process(secrets.token_urlsafe(6), task_queue, self.clock.now(), random.random)
        self.followers: dict[str, Driver[Any]] = {}
        # Called with each changed workflow's id, or with None after news was missed.
        self.listeners: list[Callable[[str | None], None]] = []
        self.chores = RateLimitedQueue(self.tasks, _CHORES_A_SECOND)
        self.rpc_slots = asyncio.Semaphore(32)
        self.feed = ChangeFeed(self.gateway, self.tasks, self._changed, self._missed, self.check_temporal)
        self._checking = False
        self._sweep_at = _MAX_FOLLOWERS
        self._forget: dict[str, Callable[[Any], object]] = {}
        self.redis: RedisChannel | None = None
        if redis_url:
            from tripgate.activities.fleet.redis_channel import RedisChannel

            self.redis = RedisChannel(
                redis_url, self.gateway, self.tasks, self._changed, self._collect, self._linked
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

    def check_temporal(self) -> None:
        """A request has failed. If Temporal itself is down, no other circuit need wait to find that out."""
        if not self._checking:
            self._checking = True
            self.tasks.spawn(self._wait_for_temporal())

    async def flush(self) -> None:
        unreported = [each for each in self.followers.values() if each.is_unreported]
        flushes = [self.tasks.spawn(follower.flush()) for follower in unreported]
        if flushes and (await asyncio.wait(flushes, timeout=_FLUSH_SECONDS))[1]:
            logger.warning("Stopping with outcomes unreported: Temporal did not take them in time")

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
                await within(DEADLINE, self.gateway.memo(bulletin_id(self.process.task_queue)))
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
        for workflow_id, follower in sorted(self.followers.items(), key=lambda item: item[1].used_at):
            if follower.used_at > idle_before and len(self.followers) <= keep:
                break
            if follower.can_be_forgotten():
                self.unfollow(workflow_id)
        self._sweep_at = max(_MAX_FOLLOWERS, len(self.followers) * 11 // 10)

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
