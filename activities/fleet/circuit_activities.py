"""The activities that Tripgate's own workflows run."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from temporalio import activity

from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.fleet.remembered import Remembered
from tripgate.circuits.events import Event
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import Announced, Change, CollectAnswers, CollectRequest, ReceiverKind

# An answer takes a worker a read and a signal. The wait for them is a multiple of what the notice itself took.
_ANSWER_FACTOR = 8
_SHORTEST_WAIT = 0.2
_LONGEST_WAIT = 1.0
_LONGEST_COLLECT = 2.0  # Within the activity's timeout, even when notices have to queue.


class CircuitActivities:
    def __init__(
        self, fleet: FleetConnection, route: Callable[[list[Event]], Awaitable[list[ReceiverKind]]]
    ) -> None:
        """`route` takes events, and says which kinds of receiver must still be sent them."""
        self._fleet, self._route = fleet, route
        self._has_attributes = Remembered(fleet, fleet.gateway.has_search_attributes)
        self._has_old_workers = Remembered(fleet, fleet.gateway.has_first_release_workers)

    def all(self) -> list[Callable[..., Any]]:
        return [self.announce, self.collect_through_redis, self.ruling]

    @activity.defn(name=protocol.ANNOUNCE_ACTIVITY)
    async def announce(self, change: Change) -> bool | Announced:
        """A workflow that sends no events takes a plain answer: whether the search attributes are registered."""
        fleet = self._fleet
        if fleet.redis and fleet.redis.listening:
            if not change.is_calm:  # Not awaited: a frozen Redis must not hold up the bulletin.
                fleet.tasks.spawn(fleet.redis.announce(change.workflow_id))
            if change.view:
                fleet.redis.mirror(change.view.status)
        if change.collects:
            return await self._collect_through_temporal(change.workflow_id)
        if not change.is_calm:
            await fleet.feed.post(change.workflow_id)
        has_attributes = await self._has_attributes()
        if change.events is None:
            return has_attributes
        return Announced(has_attributes, await self._route(change.events))

    @activity.defn(name=protocol.COLLECT_ACTIVITY)
    async def collect_through_redis(self, request: CollectRequest) -> CollectAnswers:
        redis = self._fleet.redis
        if not (redis and redis.server and self._fleet.feed.all_share_link):
            return CollectAnswers(False)
        has_old_workers = self._has_old_workers()
        answers = await redis.collect(request)
        return CollectAnswers(answers.complete and not await has_old_workers, answers.deliveries)

    @activity.defn(name=protocol.RULING_ACTIVITY)
    async def ruling(self, ruling: dict[str, Any]) -> None:
        """Runs that 0.1.0 began still schedule this. Workers learn of the opening from the memo."""

    async def _collect_through_temporal(self, workflow_id: str) -> bool | Announced:
        """The wait is here because a workflow's timer can be a second late. A plain answer asks for that timer."""
        clock, has_old_workers = self._fleet.clock, self._has_old_workers()
        began = clock.now()
        await self._fleet.feed.post_and_hear(workflow_id)
        took = clock.now() - began
        await asyncio.sleep(
            min(_LONGEST_COLLECT - took, _LONGEST_WAIT, max(_SHORTEST_WAIT, _ANSWER_FACTOR * took))
        )
        return False if await has_old_workers else Announced()
