"""The ASGI middleware."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable, Mapping
from typing import Any

from temporalio.client import Client

from tripgate.circuits.keys import checked_name
from tripgate.circuits.policy import Policy, whole
from tripgate.config.connect import connect
from tripgate.door.callers import Callers, TurnedAway, circuit_name
from tripgate.door.connection import Connector, DoorConnection
from tripgate.door.failures import STATUSES, checked_statuses, remarks
from tripgate.door.shared_circuits import SharedCircuits
from tripgate.door.tracked_request import TRY_AGAIN_LATER, App, Message, Receive, Scope, Send, TrackedRequest
from tripgate.plugin import TripgatePlugin

_POLICY = Policy(5, 60, 30, 1, rule="count")


class Door:
    """Bans a caller that keeps failing. Make it the outermost middleware.

    Bans give the usual events and alerts, but no `skipped_call` events.

    A caller who behaves costs no memory or call to Temporal. Processes share a caller's count from its second failure
    in one of them, so spreading requests over ten processes delays the ban until the eleventh failure.

    After a burst of 20, each process shares one new count every 10 seconds and one new ban a second. Beyond that it
    counts and bans alone. Past 5 probes a second, callers whose cooldown is over get in uncounted.

    Args:
        app: Any ASGI application.
        identify: Takes the ASGI scope and returns the caller's identity, which the caller must not be able to
            choose: a string, bytes, an integer or a UUID. None lets the request through uncounted. Sync or async.
        policy: Must have `rule="count"`. Fields left out come from `Policy(threshold=5, window=60, cooldown=30)`,
            not from the environment.
        statuses: The 4xx statuses that count as failures, and the type of each, as in
            `{**STATUSES, 404: "snooping"}`.
        component: The circuits are `(component, identity)`. Give each door its own to keep their bans apart.
        client: A Temporal client, or an async function that makes one. By default, as `TEMPORAL_*` says.
        plugin: Supplies the task queue, Redis, shadow mode and alerts. By default `TripgatePlugin()`. The
            process runs circuit workflows unless it has `run_circuits=False`.
        max_callers: The failing callers, and the bans, that a process remembers. Past it, a new ban may be forgotten
            early, unless an operator made it.
    """

    def __init__(
        self,
        app: App,
        *,
        identify: Callable[[Scope], Any],
        policy: Policy = _POLICY,
        statuses: Mapping[int, str] = STATUSES,
        component: str = "agent",
        client: Client | Connector = connect,
        plugin: TripgatePlugin | None = None,
        max_callers: int = 10_000,
    ) -> None:
        if not callable(identify):
            raise TypeError("identify must be a function that takes the ASGI scope")
        if not isinstance(client, Client) and not callable(client):
            raise TypeError("client must be a Temporal client, or an async function that returns one")
        # Every other rule weighs good requests too, and the door keeps no record of a stranger's.
        if not isinstance(policy, Policy) or policy.rule != "count":
            raise ValueError(
                f'the door needs a policy such as Policy(5, 60, 30, rule="count"), not {policy!r}'
            )
        checked_name("component", component)
        policy, most = policy.inheriting(_POLICY), whole("max_callers", max_callers, 1_000_000)
        options = (plugin or TripgatePlugin()).options
        self.app = app
        self._identify = identify
        self._statuses = checked_statuses(statuses)
        callers = self._callers = Callers(policy, most, options.shadow)
        self._link = DoorConnection(
            client,
            options,
            callers,
            lambda runtime: SharedCircuits(runtime, component, policy, callers.tallies, most),
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._lifespan(scope, receive, send)
        identity = self._identify(scope) if scope["type"] in ("http", "websocket") else None
        if inspect.isawaitable(identity):
            identity = await identity
        if identity in (None, "", b""):
            return await self.app(scope, receive, send)
        await self._link.start()
        admitted = await self._callers.admit(circuit_name(identity))
        if isinstance(admitted, TurnedAway):
            return await _turn_away(admitted, scope, receive, send)
        visit = TrackedRequest(self._callers, admitted, self._statuses, receive, send)
        token, crashed = remarks.set(visit.remarks), True
        try:
            await self.app(scope, visit.receive, visit.send)
            crashed = False
        finally:
            remarks.reset(token)
            visit.end(crashed=crashed)

    async def aclose(self) -> None:
        """Send the last reports and stop. Only needed where the server or the application has no lifespan."""
        await self._link.stop()

    async def _lifespan(self, scope: Scope, receive: Receive, send: Send) -> None:
        # The door starts after the application and stops before it, so `client` may be one that it makes.
        async def receiving() -> Message:
            message = await receive()
            if message["type"] == "lifespan.shutdown":
                await self.aclose()
            return message

        async def sending(message: Message) -> None:
            if message["type"] == "lifespan.startup.complete":
                await self._link.start()
            await send(message)

        await self.app(scope, receiving, sending)


async def _turn_away(refusal: TurnedAway, scope: Scope, receive: Receive, send: Send) -> None:
    response = "http.response"
    if scope["type"] == "websocket":
        response = "websocket.http.response"
        if (await receive())["type"] != "websocket.connect":
            return
        if response not in (scope.get("extensions") or {}):
            return await send({"type": "websocket.close", "code": TRY_AGAIN_LATER})
    body = json.dumps({"error": "circuit_open", "state": refusal.state, "retry_after": refusal.retry_after})
    fields = {
        "content-type": "application/json",
        "content-length": len(body),
        "cache-control": "no-store",
        "retry-after": refusal.retry_after,
        "x-circuit-breaker-state": refusal.state,
        "x-circuit-breaker-retry-after": refusal.retry_after,
        "x-circuit-breaker-failures": refusal.failures,
    }
    headers = [(name.encode(), str(value).encode()) for name, value in fields.items()]
    await send({"type": f"{response}.start", "status": 503, "headers": headers})
    await send({"type": f"{response}.body", "body": body.encode()})
