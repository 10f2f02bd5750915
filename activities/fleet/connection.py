"""This worker's connection to the rest of the fleet: who follows which workflow, and how news arrives."""

from __future__ import annotations

import asyncio
import itertools
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from temporalio.client import Client

from tripgate.activities.background import Clock, RateLimitedQueue, Tasks, logger, within
from tripgate.activities.fleet.change_feed import ChangeFeed
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.circuits.sync.protocol import CollectRequest, Ruling
from tripgate.circuits.sync.reports import ReportEnvelope

if TYPE_CHECKING:
    from tripgate.activities.fleet.redis_channel import RedisChannel

DEADLINE = 3.0  # The longest that any call waits on Temporal.

_POLL_SECONDS = 0.3
_POLL_SECONDS_WITH_REDIS = 2.0
_FLUSH_SECONDS = 5
_IDLE_SECONDS = 900
_MAX_FOLLOWERS = 50_000


class Follower(Protocol):
    """Keeps a copy of one workflow's memo."""

    used_at: float

    def changed(self) -> None:
        """The memo has changed."""

    def missed_news(self) -> None:
        """The memo may have changed: look before the next use."""

    def answer(self, roll_call: CollectRequest) -> ReportEnvelope | None: ...

    def ruled(self, ruling: Ruling) -> None: ...

    def can_be_forgotten(self) -> bool: ...

    async def flush(self) -> None:
        """Send what is unreported, because the worker is stopping."""


class FleetConnection:
    def __init__(self, client: Client, task_queue: str, redis_url: str | None) -> None:
        self.gateway = TemporalGateway(client, task_queue)
        self.clock = Clock()
        self.tasks = Tasks()
        self.reporter = secrets.token_urlsafe(6)
        self.started_at = self.clock.now()
        self.sequence = itertools.count(1)
        self.followers: dict[str, Follower] = {}
        # Called with each changed workflow's id, or with None after news was missed.
        self.listeners: list[Callable[[str | None], None]] = []
        self.reports = RateLimitedQueue(self.tasks, per_second=20)
        self.lookups = RateLimitedQueue(self.tasks, per_second=10)
        self.rpc_slots = asyncio.Semaphore(32)
        self.reachable = True
        self._bulletin = ChangeFeed(self.gateway, self._changed, self._missed)
        self._following: asyncio.Task[None] | None = None
        self._first_read = asyncio.Event()
        self._sweep_at = _MAX_FOLLOWERS
        self._forget: dict[str, Callable[[], object]] = {}
        self.redis: RedisChannel | None = None
        if redis_url:
            from tripgate.activities.fleet.redis_channel import RedisChannel

            self.redis = RedisChannel(
                redis_url, client.namespace, task_queue, self.tasks, self._changed, self._answer, self._ruled
            )

    @property
    def pushed(self) -> bool:
        return self.redis is not None and self.redis.listening

    def start(self) -> None:
        if self.redis:
            self.tasks.spawn(self.redis.listen())

    def follow(self, workflow_id: str, follower: Follower, forget: Callable[[], object]) -> None:
        """`forget` is called if the follower is dropped for being idle."""
        if len(self.followers) >= self._sweep_at:
            self._sweep(keep=_MAX_FOLLOWERS * 9 // 10)
        self.followers[workflow_id] = follower
        self._forget[workflow_id] = forget

    def unfollow(self, workflow_id: str) -> None:
        del self.followers[workflow_id]
        self._forget.pop(workflow_id)()

    async def following(self) -> None:
        """Returns once every later change will be heard of, so that a memo read next cannot go stale unseen."""
        self._following = self._following or self.tasks.spawn(self._follow_bulletin())
        await self._first_read.wait()

    async def flush(self) -> None:
        flushes = [self.tasks.spawn(follower.flush()) for follower in self.followers.values()]
        if flushes and (await asyncio.wait(flushes, timeout=_FLUSH_SECONDS))[1]:
            logger.warning("Stopping with outcomes unreported: Temporal did not take them in time")

    async def stop(self) -> None:
        await self.tasks.stop()
        if self.redis:
            await self.redis.close()

    async def _follow_bulletin(self) -> None:
        swept_at = self.clock.now()
        while True:
            try:
                await within(DEADLINE, self._bulletin.read())
                self.reachable = True
            except Exception as error:
                if self.reachable:
                    logger.warning("Temporal is unreachable (%r); going by the last views", error)
                self.reachable = False
            self._first_read.set()
            if self.clock.now() - swept_at > 60:
                swept_at = self.clock.now()
                self._sweep(keep=_MAX_FOLLOWERS)
            read_at = self.clock.now()
            await asyncio.sleep(_POLL_SECONDS)
            while self.pushed and self.clock.now() - read_at < _POLL_SECONDS_WITH_REDIS:
                await asyncio.sleep(_POLL_SECONDS)

    def _sweep(self, keep: int) -> None:
        idle_before = self.clock.now() - _IDLE_SECONDS
        for workflow_id, follower in sorted(self.followers.items(), key=lambda item: item[1].used_at):
            if follower.used_at > idle_before and len(self.followers) <= keep:
                break
            if follower.can_be_forgotten():
                self.unfollow(workflow_id)
        self._sweep_at = max(_MAX_FOLLOWERS, len(self.followers) * 11 // 10)

    def _changed(self, workflow_id: str) -> None:
        if follower := self.followers.get(workflow_id):
            follower.changed()
        self._tell_listeners(workflow_id)

    def _missed(self) -> None:
        if self._first_read.is_set():
            for follower in self.followers.values():
                follower.missed_news()
            self._tell_listeners(None)

    def _tell_listeners(self, workflow_id: str | None) -> None:
        for listener in self.listeners:
            listener(workflow_id)

    def _answer(self, roll_call: CollectRequest) -> ReportEnvelope | None:
        follower = self.followers.get(roll_call.workflow_id)
        return follower.answer(roll_call) if follower else None

    def _ruled(self, ruling: Ruling) -> None:
        if follower := self.followers.get(ruling.roll_call.workflow_id):
            follower.ruled(ruling)
