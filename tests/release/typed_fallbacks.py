"""What a user's type checker says of fallbacks. A line marked `misfit` must get an error, and no other line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal, NoReturn, assert_type

from pydantic import BaseModel
from temporalio import activity

from tripgate import Policy, TripgatePlugin, fallbacks, gate
from tripgate.fallbacks import NoOpResult


@dataclass
class Request:
    text: str


class Response(BaseModel):
    text: str


def text(query: str) -> str: ...
async def later(query: str) -> str: ...
def number(query: str) -> int: ...
def nothing(query: str) -> None: ...
def words(query: str) -> list[str]: ...
def record(query: str) -> dict[str, Any]: ...
def request(query: str) -> Request: ...
def fails(query: str) -> NoReturn: ...
def of_number(count: int) -> str: ...
def of_request(request: Request) -> str: ...
def of_sequence(query: Sequence[str]) -> str: ...
def of_either(query: str | int) -> str: ...
def of_two(query: str, count: int) -> str: ...
def of_none() -> str: ...
def of_any(*arguments: Any) -> str: ...
def with_default(query: str, note: str = "") -> str: ...
def with_self(self: Any, query: str) -> str: ...


opaque: Callable[..., Any] = text


async def ask(prompt: str) -> str: ...
def ask_sync(prompt: str) -> str: ...
async def ask_twice(prompt: str, times: int = 2) -> str: ...
async def ask_pair(prompt: str, times: int) -> str: ...
async def ask_many(a: str, b: str, c: str, d: str, e: str) -> str: ...
async def ask_nothing() -> str: ...
async def ask_by_request(request: Request) -> str: ...
async def ask_by_choice(choice: Literal["a", "b"]) -> str: ...
async def ask_by_anything(anything: Any) -> str: ...
async def ask_by_number(count: int) -> str: ...
async def maybe(prompt: str) -> str | None: ...
async def either(prompt: str) -> str | int: ...
async def or_no_op(prompt: str) -> str | NoOpResult: ...
async def score(prompt: str) -> float: ...
async def extract(prompt: str) -> dict[str, Any]: ...
async def parse(prompt: str) -> Request: ...
async def respond(prompt: str) -> Response: ...
async def chat(messages: list[dict[str, Any]]) -> Response: ...
def of_messages(messages: list[dict[str, Any]]) -> str: ...
async def anything(prompt: str) -> Any: ...


class Activities:
    def own(self, query: str) -> str: ...

    @activity.defn
    @gate("a", fallback=text)
    async def plain(self, prompt: str) -> str: ...

    @activity.defn
    @gate("a", fallback=own)
    async def by_method(self, prompt: str) -> str: ...

    @activity.defn
    @gate("a", fallback=of_none)
    async def no_argument(self) -> str: ...


activity.defn(gate("a", fallback=text)(ask))
activity.defn(gate("a", fallback=later)(ask_sync))
activity.defn(gate("a", fallback=of_sequence)(ask))
activity.defn(gate("a", fallback=of_either)(ask))
activity.defn(gate("a", fallback=with_default)(ask))
activity.defn(gate("a", fallback=fails)(ask))
activity.defn(gate("a", fallback=opaque)(ask))
activity.defn(gate("a", fallback=str)(ask))
activity.defn(gate("a", fallback=str.upper)(ask))
activity.defn(gate("a", fallback=len)(score))
activity.defn(gate("a", fallback=lambda query: query.strip())(ask))
activity.defn(gate("a", fallback=lambda *_: "")(ask_pair))
activity.defn(gate("a", fallback=Activities().own)(ask))
activity.defn(gate("a", fallback=with_self)(Activities.own))
activity.defn(gate("a", fallback=of_two)(ask_twice))
activity.defn(gate("a", fallback=of_any)(ask_many))
activity.defn(gate("a", fallback=of_none)(ask_nothing))
activity.defn(gate("a", fallback=of_request)(ask_by_request))
activity.defn(gate("a", fallback=text)(ask_by_choice))
activity.defn(gate("a", fallback=of_number)(ask_by_anything))
activity.defn(gate("a", fallback=text)(maybe))
activity.defn(gate("a", fallback=nothing)(maybe))
activity.defn(gate("a", fallback=number)(either))
activity.defn(gate("a", fallback=number)(score))
activity.defn(gate("a", fallback=record)(parse))
activity.defn(gate("a", fallback=text)(respond))
activity.defn(gate("a", fallback=number)(anything))
activity.defn(gate("a", fallback=fallbacks.no_op())(or_no_op))
activity.defn(gate("a", fallback=fallbacks.constant(None))(maybe))
activity.defn(gate("a", fallback=fallbacks.constant([]))(anything))
activity.defn(gate("a", fallback=fallbacks.classify({"a": ["b"]}, default="c"))(ask))
activity.defn(gate("a", fallback=fallbacks.other_model("small", then=text))(ask))
TripgatePlugin(
    gates={"a": gate("a", fallback=text), "b": gate("b", fallback=number)}, models=gate("c", fallback=later)
)

activity.defn(gate("a", fallback=number)(ask))  # misfit
activity.defn(gate("a", fallback=nothing)(ask))  # misfit
activity.defn(gate("a", fallback=words)(ask_sync))  # misfit
activity.defn(gate("a", fallback=request)(ask))  # misfit
activity.defn(gate("a", fallback=later)(score))  # misfit
activity.defn(gate("a", fallback=text)(parse))  # misfit
activity.defn(gate("a", fallback=number)(maybe))  # misfit
activity.defn(gate("a", fallback=number)(respond))  # misfit
activity.defn(gate("a", fallback=of_none)(ask))  # misfit
activity.defn(gate("a", fallback=of_two)(ask))  # misfit
activity.defn(gate("a", fallback=text)(ask_pair))  # misfit
activity.defn(gate("a", fallback=of_number)(ask))  # misfit
activity.defn(gate("a", fallback=text)(ask_by_number))  # misfit
activity.defn(gate("a", fallback=of_none)(Activities.own))  # misfit
activity.defn(gate("a", fallback=of_number)(Activities.own))  # misfit
activity.defn(gate("a", fallback=text)(extract))  # misfit

Policy.adaptive(cooldown=timedelta(seconds=5), max_cooldown=60, normal_rate=0.2)
Policy.adaptive(max_cooldwn=60)  # misfit
Policy.adaptive(probes="two")  # misfit


async def signatures_survive() -> None:
    assert_type(await gate("a", fallback=text)(ask)(prompt=""), str)
    assert_type(await gate("a", fallback=of_two)(ask_twice)(""), str)
    assert_type(await gate("a", fallback=record)(extract)(""), dict[str, Any])
    assert_type(await gate("a", fallback=opaque)(extract)(""), dict[str, Any])
    assert_type(await gate("a", fallback=fallbacks.no_op())(extract)(""), dict[str, Any])
    assert_type(await gate("a", fallback=fallbacks.constant({}))(extract)(""), dict[str, Any])
    assert_type(await gate("a", fallback=lambda query: {})(extract)(""), dict[str, Any])
    assert_type(await gate("a", fallback=of_messages)(chat)([]), Response)
    assert_type(
        await gate("a", fallback=lambda query: query.strip(), caller=lambda it: it.user)(ask)(""), str
    )
    assert_type(await gate("a", fallback=lambda query: "", expect=lambda it: it.x)(ask)(""), str)
    assert_type(await gate("a", fallback=fallbacks.raw_input())(ask)(""), str)
    assert_type(await gate("a", fallback=fallbacks.constant("x"))(ask)(""), str)
    assert_type(await gate("a", fallback=of_any)(ask)(""), str)
    assert_type(await gate("a", fallback=text)(respond)(""), Response)
    assert_type(await Activities().plain(""), str)
