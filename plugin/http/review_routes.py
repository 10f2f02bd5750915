"""The routes that list and answer human reviews."""

from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict

from tripgate.http.dependencies import Operator, author
from tripgate.http.replies import reply
from tripgate.operator.records import to_json

router = APIRouter()


class Resolution(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    id: str
    answer: Any
    by: str | None = None


@router.get("/reviews")
async def reviews(circuits: Operator) -> Response:
    return reply(list(map(to_json, await circuits.reviews())))


@router.post("/reviews/resolve")
async def resolve(circuits: Operator, request: Request, resolution: Resolution) -> Response:
    await circuits.resolve(resolution.id, resolution.answer, by=author(request, resolution.by))
    return reply({"id": resolution.id, "resolved": True})
