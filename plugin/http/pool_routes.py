"""The routes that read and steer pools."""

from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from tripgate.http.dependencies import PoolOperator, Signed
from tripgate.http.replies import reply
from tripgate.http.targets import names_in_path
from tripgate.operator import PoolStatus
from tripgate.operator.records import to_json
from tripgate.routing.pool import Executor

router = APIRouter()


class PoolOrder(Signed):
    component: str
    action: str


class ExecutorOrder(PoolOrder):
    executor: str


class JoinOrder(ExecutorOrder):
    stake: float = 1
    tier: int = 0
    meta: dict[str, Any] = Field(default_factory=dict)


class StakeOrder(ExecutorOrder):
    stake: float


class ReputationOrder(ExecutorOrder):
    reputation: float


@router.get("/pools")
async def list_all(pools: PoolOperator) -> Response:
    return reply(list(map(to_json, await pools.list())))


@router.get("/pool")
async def get_by_query(pools: PoolOperator, component: str, action: str) -> Response:
    return reply(to_json(await pools.get(component, action)))


@router.get("/pool/{names:tripgate_names}")
async def get_by_path(pools: PoolOperator, request: Request, names: str) -> Response:
    if len(pair := names_in_path(request, names)) != 2:
        raise HTTPException(404, "Give a component and an action. Write a name's slash as %2F.")
    return reply(to_json(await pools.get(*pair)))


@router.post("/pool/join")
async def join(pools: PoolOperator, request: Request, order: JoinOrder) -> Response:
    executor = Executor(order.executor, order.stake, tier=order.tier, meta=order.meta)
    return await _steer(pools.join, request, order, executor)


@router.post("/pool/leave")
async def leave(pools: PoolOperator, request: Request, order: ExecutorOrder) -> Response:
    return await _steer(pools.leave, request, order, order.executor)


@router.post("/pool/stake")
async def stake(pools: PoolOperator, request: Request, order: StakeOrder) -> Response:
    return await _steer(pools.set_stake, request, order, order.executor, order.stake)


@router.post("/pool/reputation")
async def reputation(pools: PoolOperator, request: Request, order: ReputationOrder) -> Response:
    return await _steer(pools.set_reputation, request, order, order.executor, order.reputation)


@router.post("/pool/restore")
async def restore(pools: PoolOperator, request: Request, order: ExecutorOrder) -> Response:
    return await _steer(pools.restore, request, order, order.executor)


@router.post("/pool/epoch")
async def epoch(pools: PoolOperator, request: Request, order: PoolOrder) -> Response:
    return await _steer(pools.new_epoch, request, order)


async def _steer(
    command: Callable[..., Awaitable[PoolStatus]], request: Request, order: PoolOrder, *arguments: object
) -> Response:
    return reply(
        to_json(await command(order.component, order.action, *arguments, **order.signature(request)))
    )
