"""A ready gated activity for OpenAI-compatible endpoints. Workflow files import this, so it stays light."""

from __future__ import annotations

import json
import re
from collections.abc import Awaitable, Callable, Mapping
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeVar, get_origin, overload
from urllib.parse import urlsplit

from temporalio import activity

from tripgate.activities.gate.adapter import Adapter, Arguments
from tripgate.activities.gate.declared import ErrorClassifier, Gate, Name
from tripgate.activities.gate.decorator import gate
from tripgate.activities.gate.running import current_executor
from tripgate.activities.integrations.chat import Chat
from tripgate.circuits.judging import Expect, NoOp, Verdict, judge_for, signatures
from tripgate.circuits.judging.verdict import raised_for
from tripgate.routing.pool import Executor, Pool

T = TypeVar("T")

_RESERVED_OPTIONS = ("model", "messages", "stream", "n", "tools", "functions")

_verdict: ContextVar[Verdict] = ContextVar("tripgate_inference_verdict")


@dataclass(frozen=True, eq=False)
class Endpoint:
    """A model behind an OpenAI-compatible chat API. It stays in the worker, and out of every history.

    Args:
        base_url: What comes before `/chat/completions`, as in `http://localhost:11434/v1`.
        model: The model's name at that endpoint.
        api_key: The only credential that is sent. `OPENAI_API_KEY` is never read. It becomes `[key]` in errors.
        options: More fields for each request, such as `temperature` or `response_format`, but not `model`,
            `messages`, `stream`, `n`, `tools` or `functions`.
    """

    base_url: str
    model: str
    _: KW_ONLY
    api_key: str | None = field(default=None, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        _check_base_url(self.base_url)
        if not isinstance(self.model, str) or not self.model.strip():
            raise ValueError("model must be the model's name at that endpoint")
        key = self.api_key
        if key is not None and not (isinstance(key, str) and re.fullmatch(r"\s*[!-~]*\s*", key)):
            raise ValueError("api_key must be a string of ASCII letters, digits and punctuation")
        if reserved := [name for name in _RESERVED_OPTIONS if name in self.options]:
            raise ValueError(f"options cannot set {reserved[0]!r}; for that, gate an activity of your own")
        try:
            json.dumps(dict(self.options), allow_nan=False)
        except (TypeError, ValueError) as error:
            raise ValueError(f"options must be JSON: {error}") from None


@dataclass(frozen=True)
class Prompt:
    """A question with its context. `history` holds the earlier messages, in OpenAI's chat format."""

    text: str
    system: str | None = None
    history: list[dict[str, Any]] = field(default_factory=list)

    def __str__(self) -> str:
        return self.text


class Refusal(Exception):
    """The model declined to answer, where text cannot stand in for the expected type."""


@overload
def inference_activity(
    component: Name,
    action: Name,
    *,
    endpoint: Endpoint | Mapping[str, Endpoint],
    fallback: Callable[..., Any],
    expect: Literal["text", "rewrite"] = "text",
    **options: Any,
) -> Callable[[str | Prompt], Awaitable[str]]: ...
@overload
def inference_activity(
    component: Name,
    action: Name,
    *,
    endpoint: Endpoint | Mapping[str, Endpoint],
    fallback: Callable[..., Any],
    expect: type[T],
    **options: Any,
) -> Callable[[str | Prompt], Awaitable[T]]: ...
@overload
def inference_activity(
    component: Name,
    action: Name,
    *,
    endpoint: Endpoint | Mapping[str, Endpoint],
    fallback: Callable[..., Any],
    expect: Expect,
    **options: Any,
) -> Callable[[str | Prompt], Awaitable[Any]]: ...
def inference_activity(
    component: Name,
    action: Name,
    *,
    endpoint: Endpoint | Mapping[str, Endpoint],
    fallback: Callable[..., Any],
    expect: Expect = "text",
    pool: Pool | None = None,
    name: str | None = None,
    system: str | None = None,
    stream: bool = False,
    sort_error: ErrorClassifier | None = None,
    allow_cut_off: bool = True,
    allow_unfinished: bool = False,
    **options: Any,
) -> Callable[[str | Prompt], Awaitable[Any]]:
    """Make a gated activity that takes a string or a `Prompt`, and returns the model's answer.

    The answer is the normalized text, the parsed JSON, or an instance of the expected type. For a pydantic model,
    use Temporal's `pydantic_data_converter`, and pass `result_type=` when calling by name. In shadow mode an unusable
    answer comes back as the model's text, or as an error where a type is expected.

    One attempt is one request. A bad request (400, 404, 405, 415, 422) fails without retries, and an unknown model
    gets the fallback. The activity's timeout limits the request, with at most 10 seconds to connect. A worker's first
    call needs a few seconds more, to import `openai`. Set `heartbeat_timeout` to cancel promptly.

    Args:
        endpoint: The model to ask, or several by name, which makes a pool. A member that joins it at run time has
            no endpoint, so its calls fail with `inference_endpoint_unknown` and move on.
        expect: As on `gate`. With `"json"` or a type, the answer is returned parsed.
        pool: Stakes, tiers and rules for several endpoints, by the same names. By default they are equals.
        name: The activity's name in Temporal. By default `component.action`. Required if either is a function.
        system: The system message for prompts that bring none.
        stream: Read the answer as a stream, in which silence for the heartbeat timeout is a failure.
        allow_cut_off: As on `gate`.
        allow_unfinished: Likewise.
        options: Any other option of `gate`, such as `policy`.
    """
    if name is None and (callable(component) or callable(action)):
        raise TypeError("pass name=... for the activity when component or action is a function")
    pool = _pool_for(endpoint, pool)
    endpoints = {"": endpoint} if isinstance(endpoint, Endpoint) else endpoint
    chats = {key: Chat(it.base_url, it.model, it.api_key, it.options) for key, it in endpoints.items()}
    judge, returns = judge_for(expect, allow_cut_off=allow_cut_off), _answer_type(expect)

    async def infer(prompt: str | Prompt) -> Any:
        chat = chats.get(current_executor().name if pool else "")
        if chat is None:  # It joined the pool while this worker was running.
            raise NoOp("inference_endpoint_unknown")
        response = await chat.complete(
            _messages(prompt, system),
            stream=stream,
            model=getattr(prompt, "model", None),
            allow_unfinished=allow_unfinished,
        )
        verdict = judge(response)
        if verdict.kind == "usable" and returns is str and not isinstance(verdict.value, str):
            verdict = Verdict("noop", signatures.TEXT_EMPTY)
        _verdict.set(verdict)
        return verdict.value if verdict.kind == "usable" else _unusable(response, verdict, returns)

    def classify(error: BaseException) -> Literal["failed", "neutral", "refused"] | None:
        return "refused" if isinstance(error, Refusal) else sort_error(error) if sort_error else None

    infer.__annotations__ = {"prompt": str | Prompt, "return": returns}
    infer.__name__ = infer.__qualname__ = name or f"{component}.{action}"
    gated = gate(component, action, fallback=fallback, pool=pool, sort_error=classify, **options)(infer)
    # The gate sees only the answer, so it takes the verdict that was reached on the whole response.
    model = endpoint.model if isinstance(endpoint, Endpoint) else None
    vars(Gate.of(gated)).update(judge=lambda _: _verdict.get(), adapter=_adapter(model))
    return activity.defn(name=infer.__name__)(gated)


def _pool_for(endpoint: object, pool: Pool | None) -> Pool | None:
    if isinstance(endpoint, Endpoint):
        if pool is not None:
            raise TypeError("with a pool, pass an endpoint for each executor: endpoint={name: Endpoint(...)}")
        return None
    if not isinstance(endpoint, Mapping) or not all(isinstance(it, Endpoint) for it in endpoint.values()):
        raise TypeError("endpoint must be an Endpoint(base_url, model), or a dict of them by name")
    if pool is None:
        return Pool(map(Executor, endpoint))
    if isinstance(pool, Pool) and (unmatched := {it.name for it in pool.executors} ^ set(endpoint)):
        raise ValueError(
            f"the pool and the endpoints must have the same names, and only one has {min(unmatched)!r}"
        )
    return pool


def _check_base_url(base_url: str) -> None:
    """The messages leave the URL out, as it may be a key in the wrong place."""
    try:
        url = urlsplit(base_url)
        valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except (ValueError, AttributeError):
        valid = False
    if not valid or re.search(r"\s", base_url):
        raise ValueError("base_url must be an http:// or https:// URL, such as http://localhost:11434/v1")
    if "@" in url.netloc or url.query or url.fragment:
        raise ValueError("base_url cannot hold a password or a query; pass the key as api_key")
    if url.path.rstrip("/").endswith("/chat/completions"):
        raise ValueError("base_url must end before /chat/completions")


def _answer_type(expect: Expect) -> Any:
    if isinstance(expect, str):
        return Any if expect == "json" else str
    return expect if isinstance(expect, type) or get_origin(expect) else Any


def _messages(prompt: str | Prompt, system: str | None) -> list[dict[str, Any]]:
    prompt = Prompt(prompt) if isinstance(prompt, str) else prompt
    system = system if prompt.system is None else prompt.system
    opening = [{"role": "system", "content": system}] if system else []
    return [*opening, *prompt.history, {"role": "user", "content": prompt.text}]


def _unusable(response: dict[str, Any], verdict: Verdict, returns: Any) -> str:
    """What the caller gets in shadow mode, or from a disabled circuit. Otherwise the fallback replaces it."""
    if returns not in (str, Any):
        raise Refusal(verdict.signature) if verdict.kind == "refused" else raised_for(verdict)
    try:
        content = response["choices"][0]["message"]["content"]
    except (LookupError, TypeError):
        return ""
    return content if isinstance(content, str) else ""


@dataclass(frozen=True)
class _Redirected(Prompt):
    """A prompt for another model at the same endpoint."""

    model: str | None = None


def _adapter(default_model: str | None) -> Adapter:
    def with_model(arguments: Arguments, model: str) -> Arguments:
        prompt = Prompt(arguments[0]) if isinstance(arguments[0], str) else arguments[0]
        return [_Redirected(prompt.text, prompt.system, prompt.history, model)]

    return Adapter(
        answer=lambda result: result,
        # `raw_input()` hands the argument back, and a `Prompt` is not an answer.
        result_for=lambda value, _: value.text if isinstance(value, Prompt) else value,
        model_of=lambda arguments: getattr(arguments[0], "model", default_model),
        with_model=with_model,
    )
