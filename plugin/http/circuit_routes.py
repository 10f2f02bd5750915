"""The routes that read and steer circuits."""

import json
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import aclosing
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import BaseModel, ConfigDict

from tripgate.circuits.events import Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status
from tripgate.http.dependencies import Operator, Signed
from tripgate.http.replies import reply
from tripgate.http.targets import Target, names_in_path
from tripgate.operator import Circuits
from tripgate.operator.records import parse_duration, parse_since, to_json, with_parsed_durations

router = APIRouter()


class Order(Target, Signed):
    pass


class OpenOrder(Order):
    duration: float | str | None = None


class OverrideOrder(Order):
    changes: dict[str, Any]


class EventFilter(BaseModel):
    model_config = ConfigDict(extra="forbid")

    component: str | None = None
    action: str | None = None
    executor: str | None = None
    provider: str | None = None
    since: str | None = None

    def arguments(self) -> dict[str, Any]:
        since = {} if self.since is None else {"since": parse_since("since", self.since)}
        return {**self.model_dump(exclude={"since"}), **since}


@router.get("/circuit-breakers", response_model=list[Status])
async def list_all(circuits: Operator) -> Response:
    return reply(list(map(to_json, await circuits.list())))


@router.get("/circuit-breakers/tripped", response_model=list[Status])
async def list_tripped(circuits: Operator) -> Response:
    return reply(list(map(to_json, await circuits.list(tripped=True))))


@router.get("/circuit-breakers/events")
async def events(circuits: Operator, wanted: Annotated[EventFilter, Query()]) -> Response:
    return reply(list(map(to_json, await circuits.events(**wanted.arguments()))))


async def _happening(circuits: Operator, wanted: Annotated[EventFilter, Query()]) -> AsyncGenerator[Event]:
    """A dependency, so that bad input is refused before the stream begins."""
    return circuits.watch(**wanted.arguments())


@router.get("/circuit-breakers/watch", response_class=EventSourceResponse)
async def watch(happening: Annotated[Any, Depends(_happening)]) -> AsyncIterator[ServerSentEvent]:
    async with aclosing(happening):
        async for event in happening:
            yield ServerSentEvent(raw_data=json.dumps(event.to_json()))


@router.get("/circuit-breaker", response_model=Status)
async def get_by_query(circuits: Operator, target: Annotated[Target, Query()]) -> Response:
    return await _get(circuits, target.key())


@router.post("/circuit-breaker/reset", response_model=Status)
async def reset(circuits: Operator, request: Request, order: Order) -> Response:
    return await _steer(circuits.reset, request, order)


@router.post("/circuit-breaker/open", response_model=Status)
async def force_open(circuits: Operator, request: Request, order: OpenOrder) -> Response:
    duration = (
        parse_duration("duration", order.duration) if isinstance(order.duration, str) else order.duration
    )
    return await _steer(circuits.force_open, request, order, duration=duration)


@router.post("/circuit-breaker/probe", response_model=Status)
async def probe(circuits: Operator, request: Request, order: Order) -> Response:
    return await _steer(circuits.probe, request, order)


@router.post("/circuit-breaker/disable", response_model=Status)
async def disable(circuits: Operator, request: Request, order: Order) -> Response:
    return await _steer(circuits.disable, request, order)


@router.post("/circuit-breaker/override", response_model=Status)
async def override(circuits: Operator, request: Request, order: OverrideOrder) -> Response:
    return await _steer(circuits.override, request, order, changes=with_parsed_durations(order.changes))


@router.get("/circuit-breaker/{names:tripgate_names}", response_model=Status)
async def get_by_path(
    circuits: Operator, request: Request, names: str, executor: str | None = None
) -> Response:
    """Both `/{component}/{action}` and `/{agent_id}`."""
    match names_in_path(request, names):
        case [agent_id]:
            return await _get(circuits, Target(agent_id=agent_id, executor=executor).key())
        case [component, action]:
            return await _get(circuits, CircuitKey(component, action, executor))
    raise HTTPException(404, "Give a component and an action, or an agent's id. Write a name's slash as %2F.")


async def _get(circuits: Circuits, key: CircuitKey) -> Response:
    return reply(to_json(await circuits.get(**key.arguments)))


async def _steer(
    command: Callable[..., Awaitable[Status]], request: Request, order: Order, **options: Any
) -> Response:
    status = await command(**order.key().arguments, **order.signature(request), **options)
    return reply(to_json(status))
