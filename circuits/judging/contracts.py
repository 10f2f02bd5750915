"""Turn an `expect` into the function that judges outputs against it."""

import inspect
import re
from collections.abc import AsyncIterator, Callable, Iterator, Sized
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NewType, TypeAlias, get_origin

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.formats import hides_from_checkers
from tripgate.circuits.judging.json_text import find_json
from tripgate.circuits.judging.normalize import unfence
from tripgate.circuits.judging.outputs import Contract, judge_output
from tripgate.circuits.judging.repetition import SHORTEST_LOOP, is_looping
from tripgate.circuits.judging.verdict import (
    NoOp,
    Verdict,
    bounded_signature,
    noop,
    reported_by,
    unchecked,
    unread,
    usable,
)

Expect: TypeAlias = str | type[Any] | Callable[[Any], object] | object
"""`"text"`, `"json"`, `"rewrite"`, a type or a function. `object` admits forms such as `int | None`."""

Judge: TypeAlias = Callable[[object], Verdict]

_CHOICES = 'expect takes "text", "json", "rewrite", a type that pydantic can validate, or a function'
_ONLY_QUOTES = re.compile(r"[\s\"'`\u2018\u2019\u201c\u201d\u00ab\u00bb\u300c\u300d]*+")


def judge(
    output: object, expect: Expect = "text", *, allow_cut_off: bool = True, allow_unfinished: bool = False
) -> Verdict:
    """Judge one output, as a gate does. No output makes it raise; an `expect` that makes no sense does.

    It reads these, as SDK objects or wire dicts:

    - Responses of OpenAI and compatible servers, LiteLLM, Anthropic, Gemini, Ollama, Cohere, Bedrock, TGI,
      watsonx, Aleph Alpha and Writer. Of several choices, the best decides.
    - Responses and messages of pydantic-ai, OpenAI Agents, LangChain and LlamaIndex. Give LangChain's message: a
      dumped `ChatResult` or `LLMResult` omits tool calls.
    - A list of stream chunks.
    - Embeddings, images and transcriptions. An empty one is a no-op, even for silent audio.

    A `str` or `bytes` is the answer itself, never a serialized response. `None` is empty, as is `{}` where text is
    expected. `0`, `False`, `[]` and a queued response are usable. So are a bare `{"error": "..."}` and
    `{"text": ""}`, which look like your own dicts.

    **Normalization** strips a text's edges of invisible characters, leaked tokens such as `<pad>`, leading
    reasoning such as `<think>`, and an enclosing code fence. To accept those in your own activity, return the
    verdict's `value` if its `kind` is `"usable"`, and otherwise raise `NoOp(verdict.signature)`.

    **JSON** may be the whole answer, its last JSON code block, or the only object or array in some prose. It is
    never repaired: `NaN` and trailing commas make a no-op. So do nesting beyond Python's recursion limit (200
    levels with a type), and an integer of over 4,300 digits.

    **A loop** is one piece of text, of up to 1,024 characters, repeated exactly until the answer ends, even if you
    asked for that. At the token limit, 4 repeats that fill half the answer suffice. Otherwise it takes 16 repeats
    that fill nine tenths of it or 1,200 characters. They must cover at least 100 characters for words, 1,000 for
    punctuation or emoji, or 4,000 for short list items and empty table rows. Numbers, base64, other table rows and
    code count only at the token limit.

    Args:
        expect: `"text"`, `"rewrite"`, `"json"`, a type, or a function. Once the output passes as text, a function
            gets that text, or else the tool calls, and the whole response as any second argument. It returns
            True, None, False or a `Verdict`, or raises `NoOp`. One of a single argument may be called again: with
            the whole response if it raises `AttributeError` or `TypeError`, and with the message and a dummy text
            if it rejects a message object's text.
        allow_cut_off: False makes an answer that stopped at the token limit a no-op.
        allow_unfinished: True accepts a collected stream that stopped with no finish reason.
    """
    return judge_for(expect, allow_cut_off=allow_cut_off, allow_unfinished=allow_unfinished)(output)


def judge_for(expect: Expect, *, allow_cut_off: bool = True, allow_unfinished: bool = False) -> Judge:
    """Prepare to judge many outputs. Raises TypeError or ValueError if `expect` makes no sense."""
    checker = expect if callable(expect) and not is_type(expect) else None
    contract = _TEXT if checker is not None else _contract_for(expect)
    if allow_unfinished or not allow_cut_off:
        contract = contract.allowing(cut_off=allow_cut_off, unfinished=allow_unfinished)
    judge_whole = judge_text if contract is _TEXT else partial(judge_output, contract)
    if checker is None:
        return judge_whole
    check: Callable[..., object] = checker if _takes_the_response(checker) else partial(_check, checker)
    return partial(_judge_with_checker, judge_whole, check)


def _contract_for(expect: Expect) -> Contract:
    if isinstance(expect, str):
        if expect not in _NAMED:
            raise ValueError(f"{_CHOICES}, not {expect!r}")
        return _NAMED[expect]
    if expect is str:
        return _TEXT
    if not is_type(expect):
        raise TypeError(f"{_CHOICES}, not an instance of {type(expect).__name__}")
    try:
        hash(expect)
    except TypeError:
        return _contract_for_type.__wrapped__(expect)
    return _contract_for_type(expect)


class _Rewrite(Contract):
    empty = signatures.REWRITE_EMPTY
    takes_calls = False
    takes_media = False

    def judge_answer(self, answer: str, cut_off: bool) -> Verdict:
        if _ONLY_QUOTES.fullmatch(unfence(answer)):
            return noop(self.empty)
        return super().judge_answer(answer, cut_off)


class _Json(Contract):
    empty = signatures.JSON_PARSE_EMPTY
    takes_media = False

    def judge_answer(self, answer: str, cut_off: bool) -> Verdict:
        if found := find_json(answer):
            return usable(found.value)
        return noop(signatures.REPETITION if is_looping(answer, cut_off) else self.empty)

    def judge_value(self, value: object) -> Verdict:
        if isinstance(value, (Iterator, AsyncIterator)):
            return unread(value)
        return noop(self.empty) if value is None else usable(value)

    def accepts_whole(self, response: object, unmarked: bool) -> bool:
        return unmarked


_TEXT = Contract()


def is_plain_text(output: object) -> bool:
    """Usable as it is, as most answers are: nothing at either edge to take off, and no tag anywhere."""
    return (
        type(output) is str
        and output.isascii()
        and output[:1].isalnum()
        and " " < output[-1] < "\x7f"
        and output[-1] != "]"
        and "<" not in output
        and (len(output) < SHORTEST_LOOP or not is_looping(output))
    )


def judge_text(output: object) -> Verdict:
    return usable(output) if is_plain_text(output) else judge_output(_TEXT, output)


_NAMED: dict[str, Contract] = {"text": _TEXT, "json": _Json(), "rewrite": _Rewrite()}


def is_type(expect: object) -> bool:
    return (
        isinstance(expect, (type, NewType))
        or get_origin(expect) is not None
        or type(expect).__name__ == "TypeAliasType"
    )


@lru_cache(maxsize=256)
def _contract_for_type(expected: Any) -> Contract:
    # Imported here so that only those who expect a type load pydantic.
    from tripgate.circuits.judging.schema import Schema

    return Schema(expected)


def _takes_the_response(checker: Callable[..., object]) -> bool:
    """Whether it needs the whole output as a second argument. Raises if it is no checker."""
    if inspect.iscoroutinefunction(checker) or inspect.iscoroutinefunction(type(checker).__call__):
        raise TypeError("an expect function cannot be async: check inside the activity and raise NoOp there")
    try:
        parameters = inspect.signature(checker)
    except ValueError:  # Some builtins do not tell.
        return False
    for arguments in (["answer"], ["answer", "response"]):
        with suppress(TypeError):
            parameters.bind(*arguments)
            return len(arguments) == 2
    raise TypeError(f"an expect function takes the answer, and the response if it needs it, not {parameters}")


def _judge_with_checker(judge_first: Judge, check: Callable[[Any, Any], object], output: object) -> Verdict:
    verdict = judge_first(output)
    if verdict.kind != "usable":
        return verdict
    try:
        result = check(verdict.value, output)
        verdict = usable(verdict.value)
        if not isinstance(result, Verdict):
            return verdict if result is None or result else noop(signatures.CHECK_FAILED)
        if result.kind == "usable":
            return result if result.value is not None else replace(result, value=verdict.value)
        if result.kind not in ("noop", "refused"):
            raise ValueError(f'a verdict is "usable", "noop" or "refused", not {result.kind!r}')
        unnamed = signatures.CHECK_FAILED if result.kind == "noop" else signatures.REFUSED
        return replace(result, signature=bounded_signature(result.signature or unnamed))
    except NoOp as report:
        return reported_by(report)
    except Exception as error:
        return unchecked(verdict.value, error)


def _check(checker: Callable[[Any], object], answer: object, output: object) -> object:
    """A function that cannot take the answer may have been written for the whole output."""
    if answer is output or isinstance(output, (str, bytes, bytearray, memoryview)):
        return checker(answer)
    try:
        result = checker(answer)
    except (AttributeError, TypeError):
        return checker(output)
    if result is not None and not result and _asks_about_the_message(checker, output):
        return True
    return result


def _asks_about_the_message(checker: Callable[[Any], object], output: object) -> bool:
    """As `"content" in message` does, which released programs rely on, and `"As an AI" not in text` does not.

    Both reject the text and accept the message. Only the second also accepts a text that means nothing.
    """
    if hides_from_checkers(output):
        return False
    with suppress(Exception):
        return bool(checker(output)) and not checker("x" * (len(output) if isinstance(output, Sized) else 1))
    return False
