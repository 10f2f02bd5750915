"""An OpenAI-compatible chat endpoint on loopback that answers as a script says."""

from __future__ import annotations

import json
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

_CHARACTERS_PER_TOKEN = 4


@dataclass(frozen=True)
class Reply:
    """A whole HTTP response, for what a plain completion cannot say.

    `body` is sent as JSON, or as it is if it is bytes. An iterator is sent as server-sent events, each item as
    soon as it is yielded.
    """

    status: int
    body: Any
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class ModelCall:
    at: float
    prompt: str
    request: dict[str, Any]
    headers: dict[str, str]  # By lower-case name.


Answer = str | Reply | Callable[[str], str | Reply]


class ScriptedModel:
    """Set `answer` to a completion's text, a `Reply`, or a function of the prompt that returns either.

    A function runs in the request's own thread, so it may block. `calls` logs every request, each with its
    `prompt`, `request`, `headers` and `at`. A completion can be streamed, and reports its usage, at a token for
    every four characters.
    """

    def __init__(self, answer: Answer = "A usable answer.") -> None:
        self.answer = answer
        self.calls: list[ModelCall] = []
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.model = self
        self.base_url = f"http://127.0.0.1:{self._server.server_port}/v1"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 256
    model: ScriptedModel


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        prompt, model = str(request["messages"][-1]["content"]), self.server.model
        answer = model.answer
        received = {name.lower(): value for name, value in self.headers.items()}
        model.calls.append(ModelCall(time.time(), prompt, request, received))
        reply = answer(prompt) if callable(answer) else answer
        with suppress(ConnectionError):  # The caller timed out or was killed.
            if isinstance(reply, Reply) and isinstance(reply.body, Iterator):
                self._begin(reply.status, {"Content-Type": "text/event-stream", **reply.headers})
                for event in reply.body:
                    self.wfile.write(b"data: %s\n\n" % _encoded(event))
            elif isinstance(reply, Reply):
                headers = {"Content-Type": "application/json", **reply.headers}
                self._send(reply.status, _encoded(reply.body), headers)
            elif request.get("stream"):
                self._send(200, _stream(request, reply), {"Content-Type": "text/event-stream"})
            else:
                choice = {"message": {"role": "assistant", "content": reply}, "finish_reason": "stop"}
                body = _envelope(request, "chat.completion", [choice], usage=_usage(request, reply))
                self._send(200, body, {"Content-Type": "application/json"})

    def _send(self, status: int, body: str | bytes, headers: Mapping[str, str]) -> None:
        data = body.encode() if isinstance(body, str) else body
        self._begin(status, {**headers, "Content-Length": str(len(data))})
        self.wfile.write(data)

    def _begin(self, status: int, headers: Mapping[str, str]) -> None:
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _encoded(body: object) -> bytes:
    return body if isinstance(body, bytes) else json.dumps(body).encode()


def _envelope(request: dict[str, Any], kind: str, choices: list[dict[str, Any]], **more: object) -> str:
    head = {"id": "scripted", "object": kind, "created": 0, "model": request.get("model")}
    return json.dumps({**head, "choices": [{"index": 0, **choice} for choice in choices], **more})


def _usage(request: dict[str, Any], text: str) -> dict[str, int]:
    read = math.ceil(len(json.dumps(request["messages"], ensure_ascii=False)) / _CHARACTERS_PER_TOKEN)
    written = max(1, math.ceil(len(text or "") / _CHARACTERS_PER_TOKEN))  # None at all is another signature.
    return {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}


def _stream(request: dict[str, Any], text: str) -> str:
    pieces = [{"role": "assistant"}, *({"content": text[at : at + 8]} for at in range(0, len(text), 8))]
    choices: list[dict[str, Any]] = [{"delta": piece, "finish_reason": None} for piece in pieces]
    choices.append({"delta": {}, "finish_reason": "stop"})
    events = [_envelope(request, "chat.completion.chunk", [choice]) for choice in choices]
    if (request.get("stream_options") or {}).get("include_usage"):
        events.append(_envelope(request, "chat.completion.chunk", [], usage=_usage(request, text)))
    return "".join(f"data: {event}\n\n" for event in [*events, "[DONE]"])
