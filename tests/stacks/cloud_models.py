"""A loopback endpoint that speaks each provider's protocol, and a gated worker to put before it."""

import json
import re
import struct
import threading
import zlib
from contextlib import asynccontextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from temporalio.client import Client, WorkflowFailureError

from tests.stacks.support import GOOD, unique, working
from tripgate import TripgatePlugin

DOWN, RETIRED = 503, 404


@dataclass
class ToolCall:
    name: str
    arguments: dict
    text: str = ""
    is_broken: bool = False

    @property
    def json(self):
        whole = json.dumps(self.arguments)
        return f"{whole[:-1]},}}" if self.is_broken else whole


class Endpoint(ThreadingHTTPServer):
    """Takes each turn from `script`, then from `by_model`, then `answer`.

    A turn is a text, a `ToolCall`, an error's status, a dict to send as it is, or a function of the request that
    returns one of those.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.script, self.by_model, self.answer = [], {}, GOOD
        self.models, self.requests = [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, request = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        named = re.search(r"/models?/([^:/]+)", self.path)
        model = named[1] if named else request.get("model")
        server.models.append(model)
        server.requests.append(request)
        turn = server.script.pop(0) if server.script else server.by_model.get(model, server.answer)
        turn = turn(request) if callable(turn) else turn
        is_bedrock = "/converse" in self.path
        if isinstance(turn, int):
            self._send(turn, *(_bedrock_error(turn) if is_bedrock else _gemini_error(turn, model)))
        elif self.path.endswith("/chat/completions"):
            self._send(200, *(_sse(_chat_chunks(turn)) if request.get("stream") else [_completion(turn)]))
        elif self.path.endswith("/responses"):
            self._send(200, *(_sse(_response_events(turn)) if request.get("stream") else [turn]))
        elif is_bedrock:
            self._send(200, b"".join(_frame(*event) for event in _bedrock_events(turn)))
        elif "/interactions" in self.path:
            self._send(
                200, *(_sse(_interaction_events(turn)) if request.get("stream") else [_interaction(turn)])
            )
        elif "alt=sse" in self.path:
            # As Gemini does, it ends with a chunk that has no text.
            chunks = (
                [turn]
                if isinstance(turn, dict)
                else [*map(_candidate, _pieces(turn)), _candidate("", "STOP")]
            )
            self._send(200, *_sse(chunks))
        else:
            self._send(200, turn if isinstance(turn, dict) else _candidate(turn, "STOP"))

    def _send(self, status, body, headers=None):
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {
            "Content-Type": "application/json",
            "Content-Length": len(data),
            **(headers or {}),
        }.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


def _pieces(turn):
    return [turn[:5], turn[5:]] if isinstance(turn, str) else [turn]


def _sse(events):
    return "".join(f"data: {json.dumps(it)}\n\n" for it in events).encode(), {
        "Content-Type": "text/event-stream"
    }


def _completion(turn, field="message", kind="chat.completion"):
    message, reason = {"role": "assistant", "content": turn}, "stop"
    if isinstance(turn, ToolCall):
        function = {"name": turn.name, "arguments": turn.json}
        call = {"index": 0, "id": unique(), "type": "function", "function": function}
        message, reason = {**message, "content": turn.text or None, "tool_calls": [call]}, "tool_calls"
    choice = {"index": 0, "finish_reason": reason, field: message}
    usage = {"prompt_tokens": 3, "completion_tokens": 2, "total_tokens": 5}
    return {"id": unique(), "object": kind, "created": 1, "model": "m", "choices": [choice], "usage": usage}


def _chat_chunks(turn):
    return [_completion(turn, "delta", "chat.completion.chunk")]


def _response_events(response):
    begun = {**response, "status": "in_progress", "output": []}
    return [
        {"type": "response.created", "sequence_number": 0, "response": begun},
        {"type": "response.completed", "sequence_number": 1, "response": response},
    ]


def _candidate(turn, reason=None):
    if isinstance(turn, ToolCall) and turn.is_broken:
        return {"candidates": [{"finishReason": "MALFORMED_FUNCTION_CALL"}]}
    parts = [{"text": turn}]
    if isinstance(turn, ToolCall):
        parts = [{"text": turn.text}] * bool(turn.text) + [
            {"functionCall": {"name": turn.name, "args": turn.arguments}}
        ]
    return {
        "candidates": [
            {"content": {"role": "model", "parts": parts}, **({"finishReason": reason} if reason else {})}
        ]
    }


def _gemini_error(status, model):
    gone = (
        "NOT_FOUND",
        f"models/{model} is not found for API version v1beta, or is not supported for generateContent.",
    )
    name, message = gone if status == RETIRED else ("UNAVAILABLE", "The model is overloaded.")
    return [{"error": {"code": status, "status": name, "message": message}}]


def _interaction(turn):
    if isinstance(turn, ToolCall):
        step = {"type": "function_call", "id": "c1", "name": turn.name, "arguments": turn.arguments}
        return {"id": "stored", "status": "requires_action", "steps": [step]}
    step = {"type": "model_output", "content": [{"type": "text", "text": turn}]}
    return {"id": "stored", "status": "completed", "steps": [step]}


def _interaction_events(turn):
    whole = _interaction(turn)
    if isinstance(turn, ToolCall):
        step = {**whole["steps"][0], "arguments": {}}
        deltas = [{"type": "arguments_delta", "arguments": it} for it in _pieces(json.dumps(turn.arguments))]
    else:
        step, deltas = {"type": "model_output"}, [{"type": "text", "text": it} for it in _pieces(turn)]
    return [
        {"event_type": "interaction.created", "interaction": {"id": "stored", "status": "in_progress"}},
        {"event_type": "step.start", "index": 0, "step": step},
        *({"event_type": "step.delta", "index": 0, "delta": delta} for delta in deltas),
        {"event_type": "step.stop", "index": 0},
        {"event_type": "interaction.completed", "interaction": {"id": "stored", "status": whole["status"]}},
    ]


def _bedrock_error(status):
    gone = ("ResourceNotFoundException", "This model version has reached the end of its life.")
    kind, message = gone if status == RETIRED else ("ServiceUnavailableException", "Try again.")
    return {"message": message}, {"x-amzn-ErrorType": kind}


def _bedrock_events(turn):
    is_call = isinstance(turn, ToolCall)
    yield "messageStart", {"role": "assistant"}
    if text := turn.text if is_call else turn:
        for piece in _pieces(text):
            yield "contentBlockDelta", {"contentBlockIndex": 0, "delta": {"text": piece}}
        yield "contentBlockStop", {"contentBlockIndex": 0}
    if is_call:
        yield (
            "contentBlockStart",
            {"contentBlockIndex": 1, "start": {"toolUse": {"toolUseId": unique(), "name": turn.name}}},
        )
        for piece in _pieces(turn.json):
            yield "contentBlockDelta", {"contentBlockIndex": 1, "delta": {"toolUse": {"input": piece}}}
        yield "contentBlockStop", {"contentBlockIndex": 1}
    yield "messageStop", {"stopReason": "tool_use" if is_call else "end_turn"}
    yield (
        "metadata",
        {"usage": {"inputTokens": 3, "outputTokens": 2, "totalTokens": 5}, "metrics": {"latencyMs": 1}},
    )


def _frame(kind, event):
    """One message of AWS's binary event stream."""
    named = {b":message-type": b"event", b":event-type": kind.encode()}
    headers = b"".join(bytes([len(k)]) + k + struct.pack(">BH", 7, len(v)) + v for k, v in named.items())
    payload = json.dumps(event).encode()
    lengths = struct.pack(">II", 16 + len(headers) + len(payload), len(headers))
    message = lengths + struct.pack(">I", zlib.crc32(lengths)) + headers + payload
    return message + struct.pack(">I", zlib.crc32(message))


@asynccontextmanager
async def gated(temporal, framework, *workflows, **options):
    client = await Client.connect(temporal.address, plugins=[framework, TripgatePlugin(**options)])
    async with working(client, *workflows) as ask:
        yield ask


async def failures_of(asking):
    """The types of the errors that ended a workflow."""
    with pytest.raises(WorkflowFailureError) as caught:
        await asking
    types, error = [], caught.value
    while error := error.__cause__:
        types.append(getattr(error, "type", None))
    return types
