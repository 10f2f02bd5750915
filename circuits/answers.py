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
            if not _met_nothing(error):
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
                raise LookupError(step)  # An `IndexError` would pass for an answer with no parts.
            value = value[int(step)] if value else None
        else:
            value = getattr(value, step)
    return value


def _met_nothing(error: Exception) -> bool:
    """As `result.parts[0]` does on no parts, and `result.text.strip()` on None."""
    return isinstance(error, IndexError) or (
        isinstance(error, AttributeError | TypeError) and "'NoneType'" in str(error)
    )
