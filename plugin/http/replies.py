"""Responses, and the status that each error gets."""

from __future__ import annotations

import json
from collections.abc import Mapping

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.responses import Response
from temporalio.service import RPCError

from tripgate.config.connect import UnreachableError
from tripgate.config.settings import SettingsError
from tripgate.operator import NoWorkerError, RefusedError, UnknownReviewError

FIXED_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_STATUSES: dict[type[Exception], int] = {
    UnknownReviewError: 404,
    RefusedError: 409,
    SettingsError: 500,
    ValueError: 422,
    NoWorkerError: 503,
    UnreachableError: 503,
}


class Problem(BaseModel):
    """The body of every error."""

    detail: str


def reply(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """ASCII only, as a reason that came through the Temporal UI need not be valid Unicode."""
    return Response(json.dumps(value), status, {**FIXED_HEADERS, **(headers or {})}, "application/json")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    return reply({"detail": detail}, status, headers)


def explain_errors(app: FastAPI) -> None:
    for kind in (*_STATUSES, RPCError, RequestValidationError):
        app.add_exception_handler(kind, _explain)


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, RPCError):
        return problem(503, f"The request to Temporal failed ({error.status.name.lower()}): {error.message}")
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        place = next((part for part in first["loc"][1:] if isinstance(part, str)), first["loc"][0])
        return problem(422, f"{place}: {first['msg']}")
    return problem(next(status for kind, status in _STATUSES.items() if isinstance(error, kind)), str(error))
