"""Reading a pool's workflow and sending it commands, for workers, operators and verification rounds."""

from __future__ import annotations

from collections.abc import Callable
from weakref import WeakKeyDictionary

from temporalio.api.common.v1 import Memo

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, TemporalGateway
from tripgate.activities.pools import memo as pool_memo
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import COMMAND_SIGNAL, STATUS_QUERY
from tripgate.circuits.sync.request_budget import MESSAGE
from tripgate.routing.protocol import POOL_MEMO, POOL_WORKFLOW, PoolCommand, PoolView, pool_id

# Each query is billed, so one is not repeated until the memo changes.
_queried: WeakKeyDictionary[TemporalGateway, dict[str, tuple[int, PoolView]]] = WeakKeyDictionary()


async def pool_view(
    gateway: TemporalGateway,
    workflow_id: str,
    memo: Memo | None,
    *,
    everyone: bool = False,
    spend: Callable[[int], None] = lambda cost: None,
) -> PoolView | None:
    """The view in this memo, or from a query if it did not fit, which raises if no worker answers.

    Without `everyone`, a large pool's view may leave out members that are just as the code declares them.
    `spend` charges the query to a worker's budget of requests.
    """
    if memo is None or POOL_MEMO not in memo.fields:
        return None
    view, enough = pool_memo.read(memo.fields[POOL_MEMO].data, for_routing=not everyone)
    if enough:
        return view
    workflow_id = gateway.address(workflow_id)
    known = _queried.setdefault(gateway, {})
    if workflow_id not in known or known[workflow_id][0] != view.revision:
        handle = gateway.client.get_workflow_handle(gateway.address(workflow_id))
        spend(MESSAGE)
        answer = await handle.query(STATUS_QUERY, rpc_timeout=RPC_TIMEOUT)
        known[workflow_id] = view.revision, pool_memo.from_parsed(answer)
    return known[workflow_id][1]


async def read_pool(gateway: TemporalGateway, key: CircuitKey) -> PoolView | None:
    workflow_id = pool_id(key.component, key.action)
    return await pool_view(gateway, workflow_id, await gateway.memo(workflow_id), everyone=True)


async def send_to_pool(gateway: TemporalGateway, key: CircuitKey, command: PoolCommand) -> None:
    """Once this returns the command is durable. Sending one id again changes nothing."""
    workflow_id = pool_id(key.component, key.action)
    await gateway.memo(workflow_id)  # This read finds out whether another fleet has taken the id.
    await gateway.signal_with_start(POOL_WORKFLOW, workflow_id, [key, None], COMMAND_SIGNAL, command)
