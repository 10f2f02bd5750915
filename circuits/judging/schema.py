"""The contract for an expected type. The only module here that imports pydantic."""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import TypeAdapter, ValidationError

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.json_text import find_json
from tripgate.circuits.judging.outputs import Contract
from tripgate.circuits.judging.reply import ToolCall
from tripgate.circuits.judging.verdict import NoOp, Verdict, noop, unchecked, unread, usable


class Schema(Contract):
    empty = signatures.JSON_PARSE_EMPTY
    takes_media = False

    def __init__(self, expected: Any) -> None:
        self._expected = expected
        try:
            self._adapter: TypeAdapter[Any] = TypeAdapter(expected)
            # An undefined forward reference would otherwise surface at the first call.
            self._adapter.rebuild(raise_errors=True)
        except Exception as error:
            raise TypeError(
                f"pydantic cannot validate {expected!r}: pass a fully defined type or a function as expect"
            ) from error

    def judge_answer(self, answer: str, cut_off: bool) -> Verdict:
        found = find_json(answer)
        as_json = _validate(self._adapter.validate_json, found.source) if found else noop(self.empty)
        if as_json.kind == "usable":
            return as_json
        as_text = super().judge_answer(answer, cut_off)
        if as_text.kind != "usable":
            return as_text
        # A label or a date is rarely put in quotes.
        as_bare_string = _validate(self._adapter.validate_python, as_text.value)
        return as_bare_string if as_bare_string.kind == "usable" and not as_bare_string.error else as_json

    def judge_value(self, value: object) -> Verdict:
        if isinstance(value, Iterator):  # Validating it would use it up.
            return unread(value)
        verdict = _validate(self._adapter.validate_python, value)
        return noop(self.empty) if value is None and verdict.kind == "noop" else verdict

    def judge_calls(self, calls: list[ToolCall]) -> Verdict:
        # Arguments that fit are structured output. Others belong to an ordinary tool, on the way to it.
        verdict = _validate(self._adapter.validate_python, calls[0].arguments)
        return verdict if len(calls) == 1 and verdict.kind == "usable" else usable(calls)

    def describes_envelope(self, response: object) -> bool:
        return not isinstance(response, dict) and self._expected in type(response).__mro__

    def accepts_whole(self, response: object, unmarked: bool) -> bool:
        verdict = _validate(self._adapter.validate_python, response)
        if verdict.kind != "usable" or verdict.error:
            return False
        if unmarked or isinstance(response, (list, tuple)):
            return True
        if not isinstance(response, dict):
            return isinstance(verdict.value, type(response))
        # Any response fits a type that requires nothing, and many fit one that names only an `id`.
        if _validate(self._adapter.validate_python, {}).kind == "usable":
            return False
        kept = self._adapter.dump_python(verdict.value, exclude_unset=True, warnings=False)
        return isinstance(kept, dict) and 2 * len(kept) > len(response)


def _validate(validator: Callable[[Any], object], value: object) -> Verdict:
    try:
        return usable(validator(value))
    except ValidationError:
        return noop(signatures.SCHEMA_MISMATCH)
    except NoOp as report:
        return noop(report.signature)
    except Exception as error:
        return unchecked(value, error)
