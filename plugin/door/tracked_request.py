"""Watches one admitted request or WebSocket, and tells the caller's circuit how it went."""

from __future__ import annotations

from collections import deque
from collections.abc import Awaitable, Callable, Mapping, MutableMapping
from typing import Any

from tripgate.door.callers import Callers, Entry

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]

TRY_AGAIN_LATER = 1013  # A WebSocket's close code.

_MAX_REMARKS = 100


class TrackedRequest:
    """The outcome is taken as the response begins, so that the caller's next request already meets it."""

    def __init__(
        self, callers: Callers, admitted: Entry, statuses: Mapping[int, str], receive: Receive, send: Send
    ) -> None:
        self.remarks: deque[str | None] = deque(maxlen=_MAX_REMARKS)
        self._callers = callers
        self._pass = admitted
        self._statuses = statuses
        self._receive = receive
        self._send = send
        self._answered = False
        self._failures_left: float = 0  # How many blames may still count once the response has begun.
        self._hung_up = False

    async def send(self, message: Message) -> None:
        kind = message["type"]
        if self._answered:
            self._take_late_remarks()
        elif kind in ("http.response.start", "websocket.http.response.start"):
            self._answer(message["status"])
        elif kind == "websocket.accept":
            self._answer(101)
            self._failures_left = float("inf")
        elif kind == "websocket.close":
            self._answer(None)
        if not self._hung_up:
            await self._send(message)
        elif kind != "websocket.close":
            raise ConnectionResetError("The caller was banned, and its WebSocket closed")  # As ASGI asks.

    async def receive(self) -> Message:
        if not self._hung_up:
            self._take_late_remarks()
            message = await self._receive()
            if message["type"] != "websocket.receive" or not self._callers.is_banned(self._pass.identity):
                return message
            self._hung_up = True
            await self._send({"type": "websocket.close", "code": TRY_AGAIN_LATER})
        return {"type": "websocket.disconnect", "code": TRY_AGAIN_LATER}

    def end(self, *, crashed: bool) -> None:
        if not self._answered:
            self._answer(500)
        elif not crashed:
            self._take_late_remarks()

    def _answer(self, status: int | None) -> None:
        """`status` is None for a WebSocket that was closed unopened, which says nothing of whose fault it was."""
        self._answered = True
        said = [self.remarks.popleft() for _ in range(len(self.remarks))]
        failure = said[-1] if said else self._statuses.get(status or 0)
        if (status or 0) >= 500 or (failure is None and (said or status is None)):
            self._callers.finish(self._pass, "neutral")
        elif failure:
            self._callers.finish(self._pass, "failed", failure)
        else:
            self._callers.finish(self._pass, "good")
            self._failures_left = 1

    def _take_late_remarks(self) -> None:
        while self._failures_left and self.remarks:
            if failure := self.remarks.popleft():
                self._failures_left -= 1
                self._callers.finish(Entry(self._pass.identity), "failed", failure)
