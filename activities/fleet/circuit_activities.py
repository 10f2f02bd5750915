"""The activities that Tripgate's own workflows run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from temporalio import activity

from tripgate.activities.fleet.change_feed import ChangePoster
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import Change, CollectAnswers, CollectRequest, Ruling

_ATTRIBUTES_CHECK_SECONDS = 5


class CircuitActivities:
    def __init__(self, fleet: FleetConnection) -> None:
        self._fleet = fleet
        self._poster = ChangePoster(fleet.gateway, fleet.tasks)
        self._has_attributes = False
        self._checked_at = 0.0

    def all(self) -> list[Callable[..., Any]]:
        return [self.announce, self.roll_call, self.ruling]

    @activity.defn(name=protocol.ANNOUNCE_ACTIVITY)
    async def announce(self, announcement: Change) -> bool:
        """Returns whether the search attributes are registered."""
        fleet, view = self._fleet, announcement.view
        if fleet.redis:  # Not awaited: a frozen Redis must not hold up the bulletin.
            fleet.tasks.spawn(fleet.redis.announce(announcement.workflow_id, view.status if view else None))
        await self._poster.post(announcement.workflow_id)
        if fleet.clock.now() - self._checked_at > _ATTRIBUTES_CHECK_SECONDS:
            self._has_attributes = await fleet.gateway.has_search_attributes()
            self._checked_at = fleet.clock.now()
        return self._has_attributes

    @activity.defn(name=protocol.ROLL_CALL_ACTIVITY)
    async def roll_call(self, roll_call: CollectRequest) -> CollectAnswers:
        return await self._fleet.redis.call_roll(roll_call) if self._fleet.redis else CollectAnswers(False)

    @activity.defn(name=protocol.RULING_ACTIVITY)
    async def ruling(self, ruling: Ruling) -> None:
        if self._fleet.redis:
            await self._fleet.redis.tell(ruling)
