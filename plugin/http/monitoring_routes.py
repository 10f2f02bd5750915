"""The routes that a liveness probe and Prometheus call."""

import asyncio
import math
from time import monotonic

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from tripgate.http.access_check import HEALTH_PATH
from tripgate.http.dependencies import Connection
from tripgate.http.metrics import CONTENT_TYPE, FleetMetrics
from tripgate.http.replies import FIXED_HEADERS, reply

CACHE_SECONDS = 10

health_router = APIRouter()


@health_router.get(HEALTH_PATH)
async def health() -> Response:
    """Whether this process answers. It needs no token, so it asks Temporal nothing."""
    return reply({"status": "ok"})


class _SharedReading:
    """However many scrape, Temporal gets one listing at a time, and a rest after each, even a failed one."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._metrics = FleetMetrics()
        self._reading: asyncio.Task[str] | None = None
        self._expires = math.inf

    async def page(self) -> str:
        if self._reading is None or self._reading.cancelled() or monotonic() >= self._expires:
            self._expires = math.inf
            self._reading = asyncio.create_task(self._read())
        # One scraper that gives up must not cancel the others' reading.
        return await asyncio.shield(self._reading)

    async def _read(self) -> str:
        try:
            circuits, _ = await self._connection.operators()
            return self._metrics.page(await circuits.list())
        finally:
            self._expires = monotonic() + CACHE_SECONDS


def metrics_router(connection: Connection) -> APIRouter:
    router, reading = APIRouter(), _SharedReading(connection)

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """The fleet's circuits, in Prometheus's text format."""
        return Response(await reading.page(), headers=FIXED_HEADERS, media_type=CONTENT_TYPE)

    return router
