"""One chat completion through the official `openai` client, as a whole response on the wire."""

from __future__ import annotations

import asyncio
import json
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import quote

from temporalio import activity
from temporalio.exceptions import ApplicationError

from tripgate.activities.extras import install_hint
from tripgate.activities.integrations.heartbeats import heartbeats
from tripgate.circuits.calls.budget import whole_attempt
from tripgate.circuits.faults import classify
from tripgate.circuits.faults.fault import BAD_REQUEST, TOO_LONG
from tripgate.circuits.judging.fields import get, get_list, get_text

if TYPE_CHECKING:
    from openai import AsyncOpenAI, AsyncStream

_PLAIN_HEADERS = ("accept", "content-type", "user-agent")
_TEXT_FIELDS = ("content", "refusal", "reasoning", "reasoning_content")
_NOT_ASKED_FOR = ("tool_calls", "function_call", "images")
_HOPELESS_STATUSES = (None, 400, 403, 404, 405, 415, 422)  # An error in a stream has none.
_LONGEST_MESSAGE = 1000
_KEY_PIECE = 8
_CONNECT_SECONDS = 10
_HEARTBEAT_SECONDS = 10
_SECONDS_OUTSIDE_AN_ACTIVITY = 600


class Chat:
    def __init__(self, base_url: str, model: str, api_key: str | None, options: Mapping[str, Any]) -> None:
        self._base_url = base_url
        self._model = model
        self._key = (api_key or "").strip()
        self._options = dict(options)
        self._asks_for_usage = "stream_options" not in options
        self._opened: tuple[asyncio.AbstractEventLoop, asyncio.Future[AsyncOpenAI]] | None = None

    async def complete(
        self,
        messages: list[dict[str, Any]],
        *,
        stream: bool,
        model: str | None = None,
        allow_unfinished: bool = False,
    ) -> dict[str, Any]:
        with _heartbeats():
            client = await self._client()
            try:
                body = await self._request(client, model or self._model, messages, stream, allow_unfinished)
                return _as_completion(body)
            except Exception as error:
                self._hide_key(error)
                status = getattr(error, "status_code", None)
                fault = classify(error)
                is_rejected = fault == BAD_REQUEST or (fault == TOO_LONG and status is not None)
                if status in _HOPELESS_STATUSES and (is_rejected or fault.permanent or fault.noop):
                    # Where no fallback answers, as in shadow mode, nothing else would end Temporal's retries.
                    raise ApplicationError(
                        str(error), type=type(error).__name__, non_retryable=True
                    ) from error
                raise

    async def _client(self) -> AsyncOpenAI:
        """One for each event loop, made in a thread, as importing `openai` takes about a second."""
        loop = asyncio.get_running_loop()
        opened = self._opened
        if opened is None or opened[0] is not loop:
            opened = self._opened = loop, loop.run_in_executor(None, self._open)
        return await asyncio.shield(opened[1])

    def _open(self) -> AsyncOpenAI:
        try:
            import openai
        except ImportError:
            raise ApplicationError(
                f"inference_activity needs the OpenAI SDK. {install_hint('openai')}",
                type="TripgateExtraMissing",
                non_retryable=True,
            ) from None
        client = openai.AsyncOpenAI(
            base_url=self._base_url,
            api_key="unused",  # Or it would read OPENAI_API_KEY. Each request brings its own header.
            max_retries=0,
            http_client=openai.DefaultAsyncHttpxClient(),
        )
        _ = client.chat.completions  # Loads the rest of the library.
        return client

    async def _request(
        self, client: AsyncOpenAI, model: str, messages: list[Any], stream: bool, allow_unfinished: bool
    ) -> object:
        import openai

        # The client adds an organization, a project and custom headers from the environment.
        headers: dict[str, Any] = {
            name: openai.omit
            for name in client.default_headers
            if name.lower() not in (*_PLAIN_HEADERS, "authorization")
        }
        headers["Authorization"] = f"Bearer {self._key}" if self._key else openai.omit
        patience = _patience(stream)
        request: dict[str, Any] = {
            "model": model,
            "messages": messages,
            "extra_body": self._options,
            "extra_headers": headers,
            "timeout": openai.Timeout(patience, connect=min(patience, _CONNECT_SECONDS)),
        }
        if not stream:
            response = await client.chat.completions.with_raw_response.create(**request)
            return _parsed(response.http_response.content)
        async with await self._stream(client, request) as chunks:
            if "application/json" in chunks.response.headers.get("content-type", ""):
                return _parsed(await chunks.response.aread())
            return await _joined(chunks, allow_unfinished)

    async def _stream(self, client: AsyncOpenAI, request: dict[str, Any]) -> AsyncStream[Any]:
        """A stream tells its usage only if asked. Some servers refuse the question, and are not asked again."""
        import openai

        create: Callable[..., Awaitable[AsyncStream[Any]]] = cast(Any, client.chat.completions.create)
        if self._asks_for_usage:
            with suppress(openai.BadRequestError, openai.UnprocessableEntityError):
                return await create(stream=True, stream_options={"include_usage": True}, **request)
        chunks = await create(stream=True, **request)
        self._asks_for_usage = False
        return chunks

    def _hide_key(self, error: BaseException) -> None:
        """Temporal writes the message of an error, and of each one beneath it, into the history."""
        seen: set[int] = set()
        link: BaseException | None = error
        while link and id(link) not in seen:
            seen.add(id(link))
            message = said = str(link)
            if getattr(link, "status_code", None) == 401:  # These bodies quote the key, whole or in part.
                message = f"Error code: 401 - {self._base_url} " + (
                    "rejected the API key" if self._key else "wants an API key"
                )
            elif self._key:
                message = _without_key(message[: _LONGEST_MESSAGE + _KEY_PIECE], self._key)
            if message[:_LONGEST_MESSAGE] != said:
                link.args = (message[:_LONGEST_MESSAGE],)
                if "message" in vars(link):
                    vars(link)["message"] = link.args[0]
            link = link.__cause__ or link.__context__


def _without_key(text: str, key: str) -> str:
    """Also takes out pieces of it, as gateways and debug pages quote a key cut short or escaped."""
    size = min(_KEY_PIECE, len(key))
    forms = (key, repr(key)[1:-1], quote(key, safe=""))
    pieces = {form[at : at + size] for form in forms for at in range(len(form) - size + 1)}
    hidden = {at + step for at in range(len(text)) if text[at : at + size] in pieces for step in range(size)}
    return "".join(
        character if at not in hidden else "" if at - 1 in hidden else "[key]"
        for at, character in enumerate(text)
    )


def _parsed(body: bytes) -> object:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        return None


def _as_completion(body: object) -> dict[str, Any]:
    """Whatever came back is judged as a completion, so that a stray page or object is not an answer."""
    if not isinstance(body, dict):
        body = {"error": "The response is not a JSON object"}
    if body.get("object") == "error":
        return {"object": "chat.completion", "error": body}
    for choice in get_list(body, "choices"):
        if isinstance(message := get(choice, "message"), dict):
            for name in _NOT_ASKED_FOR:
                message.pop(name, None)
    return {**body, "object": "chat.completion"}


async def _joined(chunks: AsyncStream[Any], allow_unfinished: bool) -> dict[str, Any]:
    import openai

    texts: defaultdict[str, list[str]] = defaultdict(list)
    choice: dict[str, Any] = {}
    usage = model = None
    async for chunk in chunks:
        usage, model = get(chunk, "usage") or usage, get(chunk, "model") or model
        for piece in get_list(chunk, "choices")[:1]:
            delta = get(piece, "delta")
            for name in _TEXT_FIELDS:
                texts[name].append(get_text(delta, name))
            for part in get_list(delta, "content"):
                texts["content"].append(get_text(part, "text"))
            for name in ("finish_reason", "native_finish_reason", "error"):
                choice[name] = get(piece, name) or choice.get(name)
    if not (choice.get("finish_reason") or choice.get("error") or allow_unfinished):
        raise openai.APIConnectionError(
            message="The stream broke off before the answer was finished.", request=chunks.response.request
        )
    choice["message"] = {"role": "assistant", **{name: "".join(parts) for name, parts in texts.items()}}
    return {"choices": [choice], "usage": usage, "model": model}


def _patience(stream: bool) -> float:
    """Seconds for which the endpoint may be silent."""
    if not activity.in_activity():
        return _SECONDS_OUTSIDE_AN_ACTIVITY
    info = activity.info()
    if stream and info.heartbeat_timeout:
        return info.heartbeat_timeout.total_seconds()
    return whole_attempt(info) + 1  # The activity's timeout comes first. This frees the connection.


def _heartbeats() -> AbstractContextManager[None]:
    if not activity.in_activity():
        return nullcontext()
    timeout = activity.info().heartbeat_timeout
    return heartbeats(timeout.total_seconds() / 4 if timeout else _HEARTBEAT_SECONDS)
