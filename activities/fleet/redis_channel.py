"""Redis as a fast path: it tells workers to read a circuit now, and collects their unreported outcomes.

Pub/sub ignores database numbers, and two Temporal clusters may have namespaces of one name. So each message
carries its `origin`, the namespace's id. One without, from 0.1.0, can only make a worker read the circuit.
"""

from __future__ import annotations

import asyncio
import hashlib
import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from tripgate.activities.background import Tasks, logger, raise_if_cancelled
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.fleet.redis_mirror import RedisMirror
from tripgate.activities.wire import from_parsed, to_json
from tripgate.circuits.keys import escaped
from tripgate.circuits.status import Status
from tripgate.circuits.sync.protocol import CollectAnswers, CollectRequest
from tripgate.circuits.sync.reports import FORMAT, ReportEnvelope

_DEADLINE = 0.5
_PING_EVERY = 1.0
_SILENCE = 2.5
_ANSWER_BYTES = 1_000_000  # They enter the workflow's history as one payload.
_TROUBLE = (RedisError, OSError)
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, RecursionError)

Answer = tuple[ReportEnvelope | None, bool]  # A worker's reports, and whether those are all that it has.


class RedisChannel:
    def __init__(
        self,
        url: str,
        gateway: TemporalGateway,
        tasks: Tasks,
        changed: Callable[[str], None],
        answer: Callable[[CollectRequest], Answer],
        linked: Callable[[bool, str | None], None],
        spend: Callable[[], None],
    ) -> None:
        """`linked` hears whether this process listens, and to which server if collecting can rely on that.

        `spend` charges a request for Temporal to the process's budget.
        """
        # The client's own retries would resend writes and outlast every deadline here.
        pool = BlockingConnectionPool.from_url(url, max_connections=16, retry=Retry(NoBackoff(), 0))
        self._redis = Redis.from_pool(pool)
        self._mirror = RedisMirror(self._redis, gateway.client.namespace, tasks)
        self._channel = f"tripgate:{FORMAT}:{escaped(gateway.client.namespace)}:{escaped(gateway.task_queue)}"
        self._inbox = f"{self._channel}:{secrets.token_hex(8)}"
        self._gateway, self._tasks, self._spend = gateway, tasks, spend
        self._changed, self._answer, self._linked = changed, answer, linked
        self._collects: dict[str, asyncio.Queue[tuple[Answer, int]]] = {}
        self._origin: str | None = None
        self._refused: set[str] = set()
        self.server: str | None = None
        self.listening = False

    async def listen(self) -> None:
        warned = False
        while True:
            try:
                await self._listen()
            except ResponseError as error:
                self._warn_of_refusal("SUBSCRIBE or PING", error)
                self._link(False, None)
            except Exception as error:
                if self.listening or not warned:
                    logger.warning("%s; following Temporal alone", self._trouble(error))
                warned = True
                self._link(False, None)
            await asyncio.sleep(_PING_EVERY)

    async def close(self) -> None:
        with suppress(*_TROUBLE):
            async with asyncio.timeout(_DEADLINE):
                await self._redis.aclose()

    async def announce(self, workflow_id: str) -> None:
        await self._publish(self._channel, {"changed": workflow_id})

    def mirror(self, status: Status) -> None:
        if self.listening:
            self._mirror.write_soon(status)

    async def collect(self, request: CollectRequest) -> CollectAnswers:
        """Ask every listening worker for its unreported outcomes."""
        token, size, complete = secrets.token_hex(8), 0, False
        answers = self._collects[token] = asyncio.Queue[tuple[Answer, int]]()
        envelopes: list[ReportEnvelope] = []
        message = {"roll_call": request, "token": token, "reply_to": self._inbox, "origin": self._origin}
        with self._trying("PUBLISH or PUBSUB NUMSUB"):
            async with asyncio.timeout(_DEADLINE):
                # Not the count that PUBLISH returns, which includes anyone who watches with a pattern.
                pipeline = self._redis.pipeline(transaction=False)
                pipeline.pubsub_numsub(self._channel)
                pipeline.publish(self._channel, to_json(message))
                listeners = (await pipeline.execute())[0][0][1]
                for _ in range(listeners):
                    (envelope, is_whole), length = await answers.get()
                    if not is_whole or (size := size + length) > _ANSWER_BYTES:
                        break
                    envelopes += [envelope] if envelope else []
                else:
                    complete = listeners > 0
        del self._collects[token]
        return CollectAnswers(complete, envelopes)

    def _trouble(self, error: Exception) -> str:
        if isinstance(error, AuthenticationError):
            return "Redis rejects the user or password in its URL"
        return f"Redis is unreachable ({type(error).__name__})"

    @contextmanager
    def _trying(self, commands: str) -> Iterator[None]:
        """`listen` says when Redis is down."""
        with suppress(*_TROUBLE):
            try:
                yield
            except ResponseError as error:
                self._warn_of_refusal(commands, error)

    def _warn_of_refusal(self, commands: str, error: ResponseError) -> None:
        if commands not in self._refused:
            self._refused.add(commands)
            logger.warning(
                "Redis refuses %s (%s), so Temporal does that work, more slowly. Its user needs the channels "
                "tripgate:* and that command",
                commands,
                type(error).__name__,
            )

    def _link(self, listening: bool, server: str | None) -> None:
        self.listening, self.server = listening, server
        self._linked(listening, server)

    async def _identify(self) -> None:
        """Subscribers can be counted on one server only: not on a cluster, nor where INFO is refused."""
        while self._origin is None:
            try:
                self._spend()
                self._origin = await self._gateway.namespace_id()
            except Exception:
                raise_if_cancelled()
                await asyncio.sleep(5 * _PING_EVERY)
        server = None
        with self._trying("INFO"):
            async with asyncio.timeout(_SILENCE):
                info = await self._redis.info("server")
            if (
                self._origin
                and info.get("redis_mode", info.get("server_mode")) == "standalone"
                and "run_id" in info
            ):
                server = hashlib.sha256(str(info["run_id"]).encode()).hexdigest()[:16]
        self._link(True, server)

    async def _listen(self) -> None:
        loop, identifying = asyncio.get_running_loop(), None
        try:
            async with self._redis.pubsub() as subscription, asyncio.timeout(_SILENCE) as silence:
                await subscription.subscribe(self._channel, self._inbox)
                while True:
                    message = await subscription.get_message(timeout=_PING_EVERY)
                    raise_if_cancelled()  # The client can mistake it for its own timeout.
                    if message is None:
                        await subscription.ping()  # A frozen server is otherwise never noticed.
                        continue
                    silence.reschedule(loop.time() + _SILENCE)
                    identifying = identifying or self._tasks.spawn(self._identify())
                    if message["type"] == "message":
                        with suppress(*_MALFORMED):
                            self._hear(json.loads(message["data"]), len(message["data"]))
        finally:
            if identifying:
                identifying.cancel()

    def _hear(self, message: dict[str, Any], length: int) -> None:
        origin = message.get("origin")
        is_ours = bool(origin) and origin == self._origin
        is_foreign = bool(origin and self._origin) and not is_ours
        if "changed" in message:
            if not is_foreign:
                self._changed(str(message["changed"]))
        elif "roll_call" in message:
            request = from_parsed(message["roll_call"], CollectRequest)
            if not origin:  # With no answer, it asks again through Temporal.
                self._changed(request.workflow_id)
                return
            envelope, is_whole = self._answer(request) if is_ours else (None, is_foreign)
            reply = {"token": message["token"], "delivery": envelope, "whole": is_whole}
            self._tasks.spawn(self._publish(str(message["reply_to"]), reply))
        else:
            reports = (
                from_parsed(message["delivery"], ReportEnvelope) if is_ours and message["delivery"] else None
            )
            self._collects[message["token"]].put_nowait(((reports, message.get("whole") is True), length))

    async def _publish(self, channel: str, message: dict[str, Any]) -> None:
        with self._trying("PUBLISH"):
            async with asyncio.timeout(_DEADLINE):
                await self._redis.publish(channel, to_json({**message, "origin": self._origin}))
