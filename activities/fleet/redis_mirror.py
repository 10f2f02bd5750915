"""Shows circuits to other tools as Redis keys. Nothing here reads them back."""

from __future__ import annotations

import asyncio
import dataclasses

from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from tripgate.activities.background import Tasks, logger
from tripgate.activities.wire import to_json
from tripgate.circuits.status import Status
from tripgate.circuits.sync.reports import FORMAT

_DEADLINE = 2.5
_GATHERING_SECONDS = 0.2  # A trip brings many reads, and its calls should not wait for a write after each.
_KEY_SECONDS = 7 * 86400


class RedisMirror:
    def __init__(self, redis: Redis, namespace: str, tasks: Tasks) -> None:
        self._redis, self._namespace, self._tasks = redis, namespace, tasks
        self._unwritten: dict[str, Status] = {}
        self._writing = self._warned = False

    def write_soon(self, status: Status) -> None:
        self._unwritten[status.key.workflow_id] = status
        if not self._writing:
            self._writing = True
            self._tasks.spawn(self._write())

    async def _write(self) -> None:
        while self._unwritten:
            await asyncio.sleep(_GATHERING_SECONDS)
            statuses, self._unwritten = self._unwritten.values(), {}
            pipeline = self._redis.pipeline(transaction=False)
            for status in statuses:
                fields = {field.name: getattr(status, field.name) for field in dataclasses.fields(status)}
                stats = to_json({"format": FORMAT, **fields})
                for suffix, value in (("stats", stats), ("state", status.state.encode())):
                    pipeline.set(status.key.redis_key(self._namespace, suffix), value, ex=_KEY_SECONDS)
            try:
                async with asyncio.timeout(_DEADLINE):
                    await pipeline.execute()
            except ResponseError as error:
                if not self._warned:
                    logger.warning(
                        "Redis refuses to set the keys *inference:circuit:* (%s), so other tools will not see the "
                        "circuits. The circuits themselves work",
                        type(error).__name__,
                    )
                self._warned = True
            except (RedisError, OSError):
                pass  # The channel says when Redis is down.
        self._writing = False
