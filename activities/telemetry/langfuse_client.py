"""Which Langfuse client to use: the one given, the application's, or one that the application never sees.

Langfuse has no public way to ask whether a client exists without making one, so this module, and no other,
reads its registry.
"""

from __future__ import annotations

import copy
import functools
import os
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, cast

from tripgate.activities.background import logger

if TYPE_CHECKING:
    from langfuse import Langfuse

_REGISTRY_MODULE = "langfuse._client.resource_manager"


def registered_clients() -> Mapping[str, Any] | None:
    """By public key. It never imports Langfuse, which takes a second."""
    module = sys.modules.get(_REGISTRY_MODULE)
    if module is None:
        return None
    return getattr(getattr(module, "LangfuseResourceManager", None), "_instances", None)


def provider_of(client: Langfuse) -> Any:
    """None if the client has no keys, or its tracing is off."""
    return client._resources.tracer_provider if client._resources and client._tracing_enabled else None


def keeping_every_score(client: Langfuse) -> Langfuse:
    """For the scores of traces that are known to be sampled.

    Langfuse 3 and 4 ask the global provider's sampler instead of their own. Temporal's provider shows none, and
    they then drop the score and log an error.
    """
    twin: Any = copy.copy(client)
    twin._resources = _Unsampled(client._resources)
    return cast("Langfuse", twin)


class _Unsampled:
    def __init__(self, resources: Any) -> None:
        self._resources = resources

    def __getattr__(self, name: str) -> Any:
        return getattr(self._resources, name)

    def add_score_task(self, score: object, **_: object) -> None:
        self._resources.add_score_task(score, force_sample=True)


@functools.cache
def imported_by_application() -> bool:
    """As of the first time it is asked, which is before Tripgate imports Langfuse itself."""
    return "langfuse" in sys.modules


class ClientChoice:
    def __init__(self, given: Langfuse | Literal[False] | None) -> None:
        self.searching = given is None
        self.client = given if given and provider_of(given) else None
        self.own: Langfuse | None = None
        self._registered = 0

    def start(self) -> None:
        if self.searching and not registered_clients() and _has_keys():
            imported_by_application()
            self.client = self.own = _private_client()

    def current(self) -> Langfuse | None:
        """The application's client takes over from our own as soon as there is one."""
        if self.searching and (clients := registered_clients()) and len(clients) != self._registered:
            self._registered = len(clients)
            self.client = _applications_client([key for key in list(clients) if key.strip()])
        return self.client


def _applications_client(public_keys: list[str]) -> Langfuse | None:
    from langfuse import get_client

    if len(public_keys) > 1:
        public_keys = [key for key in public_keys if key == os.environ.get("LANGFUSE_PUBLIC_KEY")]
        if not public_keys:
            logger.warning("There are several Langfuse clients. Choose one with TripgatePlugin(langfuse=...)")
    client = get_client(public_key=public_keys[0]) if public_keys else None
    return client if client and provider_of(client) else None


def _has_keys() -> bool:
    keys = (os.environ.get(f"LANGFUSE_{kind}_KEY", "").strip() for kind in ("PUBLIC", "SECRET"))
    return all(keys) and os.environ.get("LANGFUSE_TRACING_ENABLED", "").lower() != "false"


def _private_client() -> Langfuse:
    from langfuse import Langfuse
    from langfuse._client.resource_manager import LangfuseResourceManager
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.sampling import TraceIdRatioBased

    # Without a provider of its own, Langfuse would take the global one.
    sampler = TraceIdRatioBased(float(os.environ.get("LANGFUSE_SAMPLE_RATE", 1)))
    provider = TracerProvider(sampler=sampler, shutdown_on_exit=False)
    with LangfuseResourceManager._lock:
        is_first = os.environ["LANGFUSE_PUBLIC_KEY"] not in LangfuseResourceManager._instances
        client = Langfuse(tracer_provider=provider, additional_headers=_collector_headers_blanked())
        if is_first:
            # The first client for a key wins, so ours would cost a later one of the application's its `mask`.
            del LangfuseResourceManager._instances[os.environ["LANGFUSE_PUBLIC_KEY"]]
    return client


def _collector_headers_blanked() -> dict[str, str]:
    """Langfuse's exporter would also send the headers, often secret, that are meant for the OTLP collector."""
    from opentelemetry.util.re import parse_env_headers

    text = os.environ.get("OTEL_EXPORTER_OTLP_TRACES_HEADERS") or os.environ.get("OTEL_EXPORTER_OTLP_HEADERS")
    names = parse_env_headers(text or "", liberal=True)
    return {name: "" for name in names if name != "authorization" and not name.startswith("x-langfuse-")}
