"""Whether Redis answers, and allows each command that workers send."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from tripgate.circuits.keys import CircuitKey, escaped
from tripgate.circuits.sync.reports import FORMAT
from tripgate.doctor.finding import Finding

_SECONDS = 3
_SLOWER = "Circuits still work through Temporal, more slowly."
_CHANNELS = "&tripgate:*"
_RIGHTS = {
    "PING": "+ping",
    "SUBSCRIBE": f"+subscribe {_CHANNELS}",
    "PUBLISH": f"+publish {_CHANNELS}",
    "PUBSUB NUMSUB": "+pubsub|numsub",
    "INFO": "+info",
    "SET": "+set ~*inference:circuit:*",
}


async def check_redis(url: str | None, namespace: str, task_queue: str) -> list[Finding]:
    """Errors are named only by their class, as a message may quote the URL."""
    if not url:
        text = "TRIPGATE_REDIS_URL is not set here. Without Redis, workers hear of a trip a little later."
        return [Finding("redis", "note", text, "If your workers use Redis, set it here to have it checked.")]
    try:
        async with asyncio.timeout(_SECONDS):
            refused, server = await _try_commands(url, namespace, task_queue)
    except AuthenticationError:
        mend = "Correct them in TRIPGATE_REDIS_URL, with the password percent-encoded."
        return [Finding("redis", "broken", f"Redis rejects the user or password. {_SLOWER}", mend)]
    except (RedisError, OSError, ValueError, TypeError) as error:  # The last two: an option in the URL.
        mend = "Start Redis, or correct TRIPGATE_REDIS_URL. TLS needs rediss://."
        return [Finding("redis", "broken", f"Cannot use Redis ({type(error).__name__}). {_SLOWER}", mend)]
    rights = dict.fromkeys(right for command in refused for right in _RIGHTS[command].split())
    mend = f"Check that it is not a read-only replica, and run: ACL SETUSER <user> {' '.join(rights)}"
    if refused == ["SET"]:
        return [
            Finding("redis", "note", "Redis refuses SET, so other tools cannot see circuits there.", mend)
        ]
    if refused:
        return [Finding("redis", "broken", f"Redis refuses {', '.join(refused)}. {_SLOWER}", mend)]
    if server.get("redis_mode", server.get("server_mode")) != "standalone":
        text = "Redis is not a single server, so circuits count failures through Temporal, more slowly."
        return [Finding("redis", "note", text, "For the fastest trips, use a Redis that is not a cluster.")]
    return [Finding("redis", "ok", "It answers, and allows every command that workers send.")]


async def _try_commands(url: str, namespace: str, task_queue: str) -> tuple[list[str], dict[str, Any]]:
    """Those that were refused, and what the server says of itself."""
    redis = Redis.from_url(url, retry=Retry(NoBackoff(), 0))
    channel = (
        f"tripgate:{FORMAT}:{escaped(namespace)}:{escaped(task_queue)}:doctor"  # No worker listens here.
    )
    key = CircuitKey("tripgate", "doctor").redis_key(namespace, "doctor")
    server: dict[str, Any] = {}

    async def subscribe() -> None:
        async with redis.pubsub() as subscription:
            await subscription.subscribe(channel)
            await subscription.get_message(timeout=_SECONDS)

    async def info() -> None:
        server.update(await redis.info("server"))

    commands: dict[str, Callable[[], Awaitable[object]]] = {
        "PING": lambda: redis.execute_command("PING"),  # type: ignore[no-untyped-call]
        "SUBSCRIBE": subscribe,
        "PUBLISH": lambda: redis.publish(channel, ""),
        "PUBSUB NUMSUB": lambda: redis.pubsub_numsub(channel),
        "INFO": info,
        "SET": lambda: redis.set(key, "", xx=True),  # Only if it exists, so nothing is written.
    }
    refused = []
    try:
        async with redis.client():  # Connects, so that a wrong database is not taken for missing rights.
            pass
        for name, command in commands.items():
            try:
                await command()
            except ResponseError:
                refused.append(name)
    finally:
        with suppress(RedisError, OSError):
            await redis.aclose()
    return refused, server
