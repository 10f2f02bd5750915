"""Checks a deployment, and says how to mend what it finds. It changes nothing and sends no alert."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable

from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.fleet.gateway import is_not_found, will_never_say
from tripgate.circuits.sync.protocol import bulletin_id
from tripgate.config.connect import UnreachableError, connect
from tripgate.config.settings import SettingsError, load_settings
from tripgate.doctor.circuits import check_gates, check_workflows
from tripgate.doctor.finding import Finding
from tripgate.doctor.redis_rights import check_redis
from tripgate.doctor.workers import check_receivers, check_search_attributes, check_worker
from tripgate.operator import Circuits
from tripgate.operator.workflow_finder import WorkflowFinder

__all__ = ["Finding", "examine"]

CONNECT_SECONDS = 5.0
_CHECK_SECONDS = 20
_THEN = "Then run tripgate doctor again: the other checks need this one."
_REFUSALS = (RPCStatusCode.PERMISSION_DENIED, RPCStatusCode.UNAUTHENTICATED)


async def examine() -> list[Finding]:
    """The deployment that this process's environment and `.env` name."""
    try:
        settings = load_settings()
    except SettingsError as error:
        return [
            Finding("settings", "broken", line, "Correct it. " + _THEN) for line in str(error).splitlines()
        ]
    connection, finder = await _connect(settings.task_queue)
    if finder is None:
        return [connection]
    client, redis_url = finder.gateway.client, settings.redis_url
    checks = {
        "worker": check_worker(finder),
        "search attributes": check_search_attributes(finder),
        "redis": check_redis(
            redis_url.get_secret_value() if redis_url else None, client.namespace, settings.task_queue
        ),
        "receivers": check_receivers(finder, has_webhook_here=settings.alert_webhook_url is not None),
        "workflows": check_workflows(finder),
        "gates": check_gates(Circuits(client, task_queue=settings.task_queue)),
    }
    results = await asyncio.gather(*(_bounded(name, check) for name, check in checks.items()))
    return [connection, *(finding for findings in results for finding in findings)]


async def _connect(task_queue: str) -> tuple[Finding, WorkflowFinder | None]:
    def broken(text: str, mend: str) -> tuple[Finding, None]:
        return Finding("connection", "broken", text, f"{mend} {_THEN}"), None

    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            client = await connect()
            finder = WorkflowFinder(client, task_queue)
            await finder.latest(bulletin_id(task_queue))  # Connecting does not check the namespace.
    except SettingsError as error:
        return broken(str(error), "Correct it.")
    except UnreachableError as error:
        text, _, mend = str(error).rpartition(". ")
        return broken(f"{text}.", mend)
    except TimeoutError:
        return broken(
            f"Temporal did not answer in {CONNECT_SECONDS:g} s.",
            "Check TEMPORAL_ADDRESS, and that no firewall stands between.",
        )
    except RPCError as error:
        if is_not_found(error):
            return broken(
                f"Temporal has no namespace {client.namespace!r}.", "Create it, or set TEMPORAL_NAMESPACE."
            )
        names = "TEMPORAL_API_KEY and TEMPORAL_NAMESPACE" if error.status in _REFUSALS else "Temporal's log"
        return broken(f"Temporal refused a read ({error.status.name.lower()}).", f"Check {names}.")
    address = client.service_client.config.target_host.rpartition("@")[2]
    return Finding("connection", "ok", f"Temporal at {address}, namespace {client.namespace!r}."), finder


async def _bounded(name: str, check: Awaitable[list[Finding]]) -> list[Finding]:
    """A check that cannot finish must neither pass nor hold up the others."""
    mend = "Check that Temporal is healthy, and run tripgate doctor again."
    try:
        async with asyncio.timeout(_CHECK_SECONDS):
            return await check
    except TimeoutError:
        return [Finding(name, "broken", f"The check did not finish in {_CHECK_SECONDS} s.", mend)]
    except RPCError as error:
        text = f"Not checked: Temporal refused a read ({error.status.name.lower()})."
        if will_never_say(error):
            return [Finding(name, "note", text, "Use credentials that may read the whole namespace.")]
        return [Finding(name, "broken", text, mend)]
