"""The gRPC edge: what Temporal's real client talks to, and what can go wrong on the way."""

import asyncio
import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

from temporalio.service import RPCError, RPCStatusCode

_RETRY_SECONDS = 10


def refusal(status, message=""):
    return RPCError(message or status.name, status, b"")


@dataclass(eq=False)
class Trouble:
    """What happens to a share of the requests for which `hits(process, method, request)` is true."""

    kind: str  # refuse, exhaust, lose, lose_reply, fail_reply, repeat, delay (at random, so it reorders) or slow
    share: float = 1.0
    seconds: float = 0.0
    hits: Callable = lambda process, method, request: True
    times: float = float("inf")


class ServiceClient:
    """One process's connection."""

    def __init__(self, server, loop):
        self._server, self._loop, self._scheduler = server, loop, loop.scheduler
        self.sent_at = []  # When each request went out.
        self.config = SimpleNamespace(identity=loop.name)
        self.workflow_service = _Methods(self._call)

    async def _call(self, method, request, retry=False, metadata=None, timeout=None):
        began, pause = self._scheduler.now, 1.0
        while True:
            try:
                return await self._attempt(method, request, timeout.total_seconds() if timeout else 70)
            except RPCError as error:
                # The SDK's own retries of other errors only look like delay, which is modelled as such.
                exhausted = error.status == RPCStatusCode.RESOURCE_EXHAUSTED
                if not (retry and exhausted) or self._scheduler.now + pause > began + _RETRY_SECONDS:
                    raise
            await asyncio.sleep(pause * self._scheduler.random.uniform(0.8, 1.2))
            pause *= 2

    async def _attempt(self, method, request, timeout):
        server, later, luck = self._server, self._scheduler.later, self._scheduler.random
        answer = self._loop.create_future()
        self.sent_at.append(self._scheduler.now)
        there, back, kinds = server.latency(), server.latency(), set()
        for trouble in server.troubles:
            if (
                trouble.times
                and trouble.hits(self._loop.name, method, request)
                and luck.random() < trouble.share
            ):
                trouble.times -= 1
                kinds.add(trouble.kind)
                server.note(self._loop.name, f"{method}: {trouble.kind}")
                if trouble.kind == "delay":
                    there += luck.uniform(0, trouble.seconds / 2)
                    back += luck.uniform(0, trouble.seconds / 2)
                elif trouble.kind == "slow":
                    there, back = there + trouble.seconds / 2, back + trouble.seconds / 2
                elif trouble.kind == "repeat":
                    later(luck.uniform(0, trouble.seconds), server.handle, method, request, lambda _: None)

        def settle(result):
            if not answer.done():
                (answer.set_exception if isinstance(result, Exception) else answer.set_result)(result)

        def reply(result):
            if "lose_reply" not in kinds:
                later(back, settle, refusal(RPCStatusCode.UNAVAILABLE) if "fail_reply" in kinds else result)

        if "refuse" in kinds:
            later(there, settle, refusal(RPCStatusCode.UNAVAILABLE))
        elif "exhaust" in kinds:
            later(there, settle, refusal(RPCStatusCode.RESOURCE_EXHAUSTED))
        elif "lose" not in kinds:
            later(there, server.handle, method, request, reply)
        timer = later(timeout, lambda: settle(refusal(RPCStatusCode.DEADLINE_EXCEEDED)))
        try:
            return await answer
        finally:
            timer.cancel()


class _Methods:
    def __init__(self, call):
        self._call = call

    def __getattr__(self, method):
        return functools.partial(self._call, method)
