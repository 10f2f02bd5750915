"""Fallbacks that answer with a value. They are async so that they need no thread."""

from __future__ import annotations

import copy
import inspect
import re
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from tripgate.fallbacks.context import why

T = TypeVar("T")

Rule = str | Iterable[str] | re.Pattern[str] | Callable[[Any], object]

FIRST_ARGUMENT: Any = object()
_ANSWERS = "__tripgate_answers__"


def known_answers(fallback: object) -> tuple[Any, ...]:
    """What a ready-made fallback can answer, so that a worker can check it before an outage does."""
    return getattr(fallback, _ANSWERS, ())


def _answering(fallback: T, *answers: object) -> T:
    setattr(fallback, _ANSWERS, answers)
    return fallback


def raw_input() -> Callable[..., Awaitable[Any]]:
    """Answer with the activity's first argument, as a query rewrite can."""

    async def first_argument(value: Any, /, *_: Any) -> Any:
        return value

    return _answering(first_argument, FIRST_ARGUMENT)


def constant(value: T) -> Callable[..., Awaitable[T]]:
    """Always answer with `value`."""

    async def the_constant(*_: Any) -> T:
        return copy.deepcopy(value)

    return _answering(the_constant, value)


@dataclass(frozen=True)
class NoOpResult:
    """Says that nothing was done, why, and what to do about it."""

    reason: str
    message: str
    retry_after: float | None = None
    status: Literal["noop"] = "noop"


def no_op(advice: str | None = None) -> Callable[..., Awaitable[Any]]:
    """Answer with a `NoOpResult`. The activity's return type must allow one, or be a dict."""

    async def no_op_result(*_: Any) -> NoOpResult:
        cause = why()
        return NoOpResult(cause.reason, f"{cause} {advice}" if advice else str(cause), cause.retry_after)

    return _answering(no_op_result, NoOpResult("circuit_open", "The circuit is open."))


def classify(rules: Mapping[T, Rule], *, default: T) -> Callable[..., Awaitable[T]]:
    """Answer with the first label whose rule matches the activity's first argument.

    A rule is a keyword or several (whole words, any case), a compiled pattern, or a predicate.
    """
    tests = {label: _as_test(label, rule) for label, rule in rules.items()}

    async def first_matching_label(value: Any, /, *_: Any) -> T:
        for label, test in tests.items():
            if await result_of(test, value):
                return label
        return default

    return _answering(first_matching_label, *rules, default)


async def result_of(function: Callable[..., object], *arguments: Any) -> object:
    """Call a user's function, sync or async."""
    result = function(*arguments)
    return await result if inspect.isawaitable(result) else result


def _as_test(label: object, rule: Rule) -> Callable[[Any], object]:
    if callable(rule):
        return rule
    if isinstance(rule, re.Pattern):
        pattern = rule
    else:
        keywords = list(rule) if isinstance(rule, Iterable) and not isinstance(rule, str) else [rule]
        if not keywords or not all(isinstance(keyword, str) and keyword for keyword in keywords):
            raise ValueError(f"the rule for {label!r} needs keywords that are non-empty strings")
        pattern = re.compile("|".join(map(_whole_word, keywords)), re.IGNORECASE)
    return lambda value: pattern.search(str(value))


def _whole_word(keyword: str) -> str:
    def edge(character: str) -> str:
        # From Thai onwards, most scripts put no spaces between words.
        return r"\b" if character.isalnum() and character < "\u0e00" else ""

    return edge(keyword[0]) + re.escape(keyword) + edge(keyword[-1])
