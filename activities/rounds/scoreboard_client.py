"""The activities that carry names and numbers: to the scoreboard, and from it to the pool and the user."""

from __future__ import annotations

import asyncio
import dataclasses
import json

from temporalio import activity
from temporalio.exceptions import ApplicationError

from tripgate.activities.background import logger
from tripgate.activities.fleet.gateway import RPC_TIMEOUT, TemporalGateway
from tripgate.activities.memos import PACKED, PARTIAL, unpack
from tripgate.activities.pools.commands import send_to_pool
from tripgate.activities.rounds.setup import Setup, invoke
from tripgate.activities.wire import from_parsed
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import STATUS_QUERY
from tripgate.routing.protocol import PoolCommand
from tripgate.routing.rounds import protocol
from tripgate.routing.rounds.protocol import Publication, RerunReport, RoundReport, Standings


async def read_standings(gateway: TemporalGateway, key: CircuitKey) -> Standings:
    memo = await gateway.memo(protocol.scoreboard_id(key))
    if memo is None or protocol.STANDINGS_MEMO not in memo.fields:
        return Standings(key.component, key.action)
    stored = json.loads(memo.fields[protocol.STANDINGS_MEMO].data)
    if PACKED in stored:
        stored = json.loads(unpack(stored[PACKED]))
    elif PARTIAL in stored:
        handle = gateway.client.get_workflow_handle(protocol.scoreboard_id(key))
        stored = await handle.query(STATUS_QUERY, rpc_timeout=RPC_TIMEOUT)
    return from_parsed(stored, Standings)


class RoundReports:
    """Each of these may run twice. The scoreboard and the pool know a message that they have had by its id."""

    def __init__(self, setup: Setup, pool_gateway: TemporalGateway) -> None:
        self._setup = setup
        self._pool = pool_gateway
        self._scoreboard = TemporalGateway(pool_gateway.client, protocol.scoreboard_id(setup.key))

    @activity.defn(name=protocol.REPORT_ACTIVITY)
    async def report(self, report: RoundReport) -> None:
        setup = self._setup
        report = dataclasses.replace(report, rules=setup.rules, has_receiver=setup.publish is not None)
        await self._tell_scoreboard(protocol.ROUND_SIGNAL, report)

    @activity.defn(name=protocol.REPORT_RERUNS_ACTIVITY)
    async def report_reruns(self, report: RerunReport) -> None:
        report = dataclasses.replace(report, trusted=self._setup.reference is not None)
        await self._tell_scoreboard(protocol.RERUNS_SIGNAL, report)

    @activity.defn(name=protocol.STEER_ACTIVITY)
    async def steer_pool(self, commands: list[PoolCommand]) -> None:
        for command in commands:
            await send_to_pool(self._pool, self._setup.key, command)

    @activity.defn(name=protocol.PUBLISH_ACTIVITY)
    async def publish(self, publication: Publication) -> None:
        if (publish := self._setup.publish) is None:
            return
        try:
            async with asyncio.timeout(protocol.STEP_SECONDS):
                await invoke(publish, publication.weights, publication.round)
        except Exception as error:
            logger.warning("Publishing the weights of %s failed: %r", self._setup.key, error)
            # This history is not encoded, and the message may hold the receiver's address and token.
            failure = ApplicationError("See the worker's log", type=type(error).__name__)
        else:
            return
        raise failure

    async def _tell_scoreboard(self, signal: str, message: object) -> None:
        key = self._setup.key
        await self._scoreboard.signal_with_start(
            protocol.SCOREBOARD_WORKFLOW, protocol.scoreboard_id(key), [key, None], signal, message
        )
