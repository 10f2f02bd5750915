"""Finds the answer inside a user's own type, for `gate(..., answer=...)`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tripgate.circuits.judging import NoOp, Verdict, judge
from tripgate.circuits.judging.verdict import reported_by, unchecked

Answer = str | Callable[[Any], object]
Judge = Callable[[object], Verdict]


def judging_part(answer: Answer | None, judge_part: Judge) -> Judge:
    """A judge of whole results. A mistake in `answer` lets results pass: it must not shut off a model."""
    if answer is None:
        return judge_part
    if not callable(answer) and not (isinstance(answer, str) and all(answer.split("."))):
        raise TypeError(
            f'answer must be a field such as "text" or "reply.text", or a function, not {answer!r}'
        )
    pick = answer if callable(answer) else lambda result: _follow(result, answer.split("."))

    def judge_result(result: object) -> Verdict:
        try:
            part = None if result is None else pick(result)
        except NoOp as error:
            return reported_by(error)
        except Exception as error:
            if (whole := judge(result)).kind != "usable":
                return whole
            if not _met_nothing(error, pick, result):
                return replace(unchecked(result, error), unread=True)
            part = None
        # The user has said that this is the answer, so they must not be asked where it is.
        return replace(judge_part(part), unread=False)

    return judge_result


def _follow(value: Any, path: list[str]) -> object:
    for step in path:
        if value is None:
            break
        if isinstance(value, Mapping):
            value = value[step]
        elif isinstance(value, Sequence) and step.removeprefix("-").isdecimal():
            if value and not -len(value) <= int(step) < len(value):
                raise LookupError(step)  # An `IndexError` would be looked into as a function's.
            value = value[int(step)] if value else None
        else:
            value = getattr(value, step)
    return value


def _met_nothing(error: Exception, pick: Callable[[Any], object], result: object) -> bool:
    """As `result.parts[0]` does on no parts, and `result.text.strip()` on None."""
    if not isinstance(error, IndexError):
        return isinstance(error, AttributeError | TypeError) and "'NoneType'" in str(error)
    # The error is the same for `parts[1]` of one part, which is a wrong path. Only a second run tells them apart.
    try:
        pick(_Followed(result))
    except Exception as again:
        return not isinstance(again, _WrongIndex)
    return True


class _WrongIndex(IndexError):
    pass


class _Followed:
    """A stand-in for a result, in which an index past the end of something that is not empty says so."""

    def __init__(self, value: Any) -> None:
        self.__value = value

    def __getattr__(self, name: str) -> _Followed:
        return _Followed(getattr(self.__value, name))

    def __call__(self, *arguments: Any, **keywords: Any) -> _Followed:
        return _Followed(self.__value(*arguments, **keywords))

    def __getitem__(self, key: Any) -> _Followed:
        try:
            return _Followed(self.__value[key])
        except IndexError:
            raise (_WrongIndex if self.__value else IndexError) from None
