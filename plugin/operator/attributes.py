"""Registering the search attributes that filter circuits in the Temporal UI."""

from __future__ import annotations

import asyncio

from temporalio.api.enums.v1 import IndexedValueType
from temporalio.api.operatorservice.v1 import AddSearchAttributesRequest, ListSearchAttributesRequest
from temporalio.client import Client
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, TemporalGateway
from tripgate.circuits.sync.protocol import DEFAULT_TASK_QUEUE, SEARCH_ATTRIBUTES

_KEYWORD = IndexedValueType.INDEXED_VALUE_TYPE_KEYWORD
_USABLE_SECONDS = 20


async def register_search_attributes(client: Client) -> list[str]:
    """Returns the attributes that were missing."""
    gateway = TemporalGateway(client, DEFAULT_TASK_QUEUE)
    try:
        missing = await _add_missing(client)
    except RPCError as error:
        if error.status not in (RPCStatusCode.PERMISSION_DENIED, RPCStatusCode.UNIMPLEMENTED):
            raise
        if await gateway.has_search_attributes():
            return []
        raise PermissionError(
            f"This server does not let a client register search attributes; Temporal Cloud never does. Add "
            f"{', '.join(SEARCH_ATTRIBUTES)} as Keyword in the settings of the namespace {client.namespace!r}."
        ) from error
    # The server caches a namespace's attributes.
    deadline = asyncio.get_running_loop().time() + _USABLE_SECONDS
    while not await gateway.has_search_attributes() and asyncio.get_running_loop().time() < deadline:
        await asyncio.sleep(0.2)
    return missing


async def _add_missing(client: Client) -> list[str]:
    service, namespace = client.operator_service, client.namespace
    listed = await service.list_search_attributes(
        ListSearchAttributesRequest(namespace=namespace), timeout=RPC_TIMEOUT
    )
    existing = listed.custom_attributes
    for name in SEARCH_ATTRIBUTES:
        if existing.get(name, _KEYWORD) != _KEYWORD:
            raise ValueError(f"The search attribute {name} exists, but not as a Keyword. Remove it first.")
    if missing := [name for name in SEARCH_ATTRIBUTES if name not in existing]:
        request = AddSearchAttributesRequest(
            namespace=namespace, search_attributes=dict.fromkeys(missing, _KEYWORD)
        )
        await service.add_search_attributes(request, timeout=4 * RPC_TIMEOUT)
    return missing
