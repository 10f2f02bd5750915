"""Redis as a fast path: it tells workers to look at a circuit now, and shows circuits to other tools.

Nothing reads the keys back, and a message counts only until the worker has read the workflow's memo, so nothing
in Redis can open or close a circuit.
"""

from __future__ import annotations

import asyncio
import dataclasses
import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from tripgate.activities.background import Tasks, logger, raise_if_cancelled
from tripgate.activities.wire import from_parsed, to_json
from tripgate.circuits.keys import escaped
from tripgate.circuits.status import Status
from tripgate.circuits.sync.protocol import CollectAnswers, CollectRequest, Ruling
from tripgate.circuits.sync.reports import FORMAT, ReportEnvelope

_DEADLINE = 0.5
_PING_EVERY = 1.0
_SILENCE = 2.5
_KEY_SECONDS = 7 * 86400
_TROUBLE = (RedisError, OSError)
_MALFORMED = (ValueError, TypeError, KeyError, RecursionError)


class RedisChannel:
    def __init__(
        self,
        url: str,
        namespace: str,
        task_queue: str,
        tasks: Tasks,
        changed: Callable[[str], None],
        answer: Callable[[CollectRequest], ReportEnvelope | None],
        ruled: Callable[[Ruling], None],
    ) -> None:
        # The client's own retries would resend writes and outlast every deadline here.
        pool = BlockingConnectionPool.from_url(url, max_connections=16, retry=Retry(NoBackoff(), 0))
        self._redis = Redis.from_pool(pool)
        self._namespace = namespace
        self._channel = f"tripgate:{FORMAT}:{escaped(namespace)}:{escaped(task_queue)}"
        self._inbox = f"{self._channel}:{secrets.token_hex(8)}"
        self._tasks = tasks
        self._changed = changed
        self._answer = answer
        self._ruled = ruled
        self._roll_calls: dict[str, asyncio.Queue[ReportEnvelope | None]] = {}
        self._unwritten: dict[str, Status] = {}
        self._writing = False
        self.listening = False

    async def listen(self) -> None:
        warned = False
        while True:
            try:
                await self._listen()
            except Exception as error:
                if self.listening or not warned:
                    logger.warning(
                        "Redis is unreachable (%s); following Temporal alone", type(error).__name__
                    )
                warned, self.listening = True, False
            await asyncio.sleep(_PING_EVERY)

    async def close(self) -> None:
        with suppress(*_TROUBLE):
            async with asyncio.timeout(_DEADLINE):
                await self._redis.aclose()

    async def announce(self, workflow_id: str, status: Status | None) -> None:
        if status:
            self.write_soon(status)
        await self._publish(self._channel, {"changed": workflow_id})

    async def tell(self, ruling: Ruling) -> None:
        await self._publish(self._channel, {"ruling": ruling})

    def write_soon(self, status: Status) -> None:
        if self.listening:
            self._unwritten[status.key.workflow_id] = status
            if not self._writing:
                self._writing = True
                self._tasks.spawn(self._write())

    async def call_roll(self, roll_call: CollectRequest) -> CollectAnswers:
        """Ask every listening worker for its unreported outcomes."""
        token = secrets.token_hex(8)
        answers = self._roll_calls[token] = asyncio.Queue[ReportEnvelope | None]()
        deliveries: list[ReportEnvelope] = []
        try:
            message = {"roll_call": roll_call, "token": token, "reply_to": self._inbox}
            listeners = await self._publish(self._channel, message)
            async with asyncio.timeout(_DEADLINE):
                for _ in range(listeners):
                    if delivery := await answers.get():
                        deliveries.append(delivery)
            return CollectAnswers(listeners > 0, deliveries)
        except TimeoutError:
            return CollectAnswers(False, deliveries)
        finally:
            del self._roll_calls[token]

    async def _listen(self) -> None:
        loop = asyncio.get_running_loop()
        async with self._redis.pubsub() as subscription, asyncio.timeout(_SILENCE) as silence:
            await subscription.subscribe(self._channel, self._inbox)
            while True:
                message = await subscription.get_message(timeout=_PING_EVERY)
                raise_if_cancelled()  # The client can mistake it for its own timeout.
                if message is None:
                    await subscription.ping()  # A frozen server is otherwise never noticed.
                    continue
                silence.reschedule(loop.time() + _SILENCE)
                self.listening = True
                if message["type"] == "message":
                    with suppress(*_MALFORMED):
                        self._hear(json.loads(message["data"]))

    def _hear(self, message: dict[str, Any]) -> None:
        if "changed" in message:
            self._changed(str(message["changed"]))
        elif "ruling" in message:
            self._ruled(from_parsed(message["ruling"], Ruling))
        elif "roll_call" in message:
            delivery = self._answer(from_parsed(message["roll_call"], CollectRequest))
            reply = {"token": message["token"], "delivery": delivery}
            self._tasks.spawn(self._publish(str(message["reply_to"]), reply))
        else:
            answer = message["delivery"] and from_parsed(message["delivery"], ReportEnvelope)
            self._roll_calls[message["token"]].put_nowait(answer or None)

    async def _publish(self, channel: str, message: dict[str, Any]) -> int:
        if self.listening:
            with suppress(*_TROUBLE):
                async with asyncio.timeout(_DEADLINE):
                    return int(await self._redis.publish(channel, to_json(message)))
        return 0

    async def _write(self) -> None:
        while self._unwritten:
            statuses, self._unwritten = self._unwritten.values(), {}
            pipeline = self._redis.pipeline(transaction=False)
            for status in statuses:
                stats = to_json({"format": FORMAT, **dataclasses.asdict(status)})
                for suffix, value in (("stats", stats), ("state", status.state.encode())):
                    pipeline.set(status.key.redis_key(self._namespace, suffix), value, ex=_KEY_SECONDS)
            with suppress(*_TROUBLE):
                async with asyncio.timeout(_SILENCE):
                    await pipeline.execute()
        self._writing = False
