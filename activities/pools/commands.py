"""Sending a command to a pool's workflow, for operators and for verification rounds."""

from __future__ import annotations

from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.pools.copy import pool_view
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import COMMAND_SIGNAL
from tripgate.routing.protocol import POOL_WORKFLOW, PoolCommand, PoolView, pool_id


async def read_pool(gateway: TemporalGateway, key: CircuitKey) -> PoolView | None:
    return pool_view(await gateway.memo(pool_id(key.component, key.action)))


async def send_to_pool(gateway: TemporalGateway, key: CircuitKey, command: PoolCommand) -> None:
    """Once this returns the command is durable. Sending one id again changes nothing."""
    workflow_id = pool_id(key.component, key.action)
    await gateway.signal_with_start(POOL_WORKFLOW, workflow_id, [key, None], COMMAND_SIGNAL, command)
