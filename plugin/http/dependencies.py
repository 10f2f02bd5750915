"""What every route needs to know."""

from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel, ConfigDict
from temporalio.client import Client

from tripgate.config.connect import connect
from tripgate.operator import Circuits, Pools


class Connection:
    """Made on first use, because a mounted application gets no lifespan events."""

    def __init__(self, client: Client | None, task_queue: str) -> None:
        self._client = client
        self._task_queue = task_queue
        self._operators: tuple[Circuits, Pools] | None = None

    async def operators(self) -> tuple[Circuits, Pools]:
        if self._operators is None:
            client, task_queue = self._client or await connect(), self._task_queue
            self._operators = Circuits(client, task_queue=task_queue), Pools(client, task_queue=task_queue)
        return self._operators


async def _circuits(request: Request) -> Circuits:
    connection: Connection = request.app.state.connection
    return (await connection.operators())[0]


async def _pools(request: Request) -> Pools:
    connection: Connection = request.app.state.connection
    return (await connection.operators())[1]


Operator = Annotated[Circuits, Depends(_circuits)]
PoolOperator = Annotated[Pools, Depends(_pools)]


def author(request: Request, by: str | None) -> str:
    return by or (f"HTTP API, from {request.client.host}" if request.client else "HTTP API")


class Signed(BaseModel):
    """The part of a command's body that says who gave it and why."""

    model_config = ConfigDict(extra="forbid", strict=True)

    reason: str = ""
    by: str | None = None

    def signature(self, request: Request) -> dict[str, Any]:
        return {"reason": self.reason, "by": author(request, self.by)}
