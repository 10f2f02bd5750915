"""The admin API as an ASGI application."""

from __future__ import annotations

from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer
from temporalio.client import Client

from tripgate.config.settings import load_settings
from tripgate.http import circuit_routes, pool_routes, review_routes
from tripgate.http.access_check import AccessCheck, admin_token
from tripgate.http.dependencies import Connection
from tripgate.http.monitoring_routes import health_router, metrics_router
from tripgate.http.replies import Problem, explain_errors

_ROUTERS = [circuit_routes.router, pool_routes.router, review_routes.router]
# Only for the OpenAPI description. `AccessCheck` is what refuses requests.
_GUARDED: dict[str, Any] = {
    "dependencies": [
        Depends(HTTPBearer(auto_error=False, description="TRIPGATE_ADMIN_TOKEN, if it is set."))
    ],
    "responses": {"default": {"model": Problem, "description": "An error"}},
}


def admin_app(
    client: Client | None = None, *, token: str | None = None, task_queue: str | None = None
) -> FastAPI:
    """The application that `tripgate serve` runs. It can also be mounted in your own.

    After `app.mount("/ops", admin_app(...))`, every route is under `/ops`, with the same rules of access.

    Args:
        client: By default it connects at the first request, as `TEMPORAL_*` says.
        token: By default `TRIPGATE_ADMIN_TOKEN`. Without either, only loopback requests are served.
        task_queue: Where circuit workflows run. By default `TRIPGATE_TASK_QUEUE`, or `tripgate`.
    """
    # No pages to browse the description: they would load their scripts from another site.
    app = FastAPI(
        title="Tripgate", version=version("tripgate"), docs_url=None, redoc_url=None, redirect_slashes=False
    )
    app.state.connection = Connection(client, task_queue or load_settings().task_queue)
    app.add_middleware(AccessCheck, token=token or admin_token())
    explain_errors(app)
    for router in _ROUTERS:
        app.include_router(router, prefix="/v1/admin", **_GUARDED)
    app.include_router(metrics_router(app.state.connection), **_GUARDED)
    app.include_router(health_router)
    return app
