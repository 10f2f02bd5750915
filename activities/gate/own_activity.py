"""The adapter for an activity of the user's own, which returns its answer and may name its model."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from tripgate.activities.gate.adapter import Adapter, Arguments
from tripgate.activities.gate.sdk_responses import resumable_id
from tripgate.circuits.judging.fields import get, get_text, is_sdk_object

MODEL_FIELDS = ("model", "model_name", "model_id")


def adapter_for(parameters: Sequence[inspect.Parameter]) -> Adapter:
    own = _Signature(parameters)
    return Adapter(lambda result: result, as_it_is, own.model_of, own.with_model, linked=own.linked)


class _Signature:
    def __init__(self, parameters: Sequence[inspect.Parameter]) -> None:
        self._parameters = parameters

    def _completed(self, arguments: Arguments) -> list[Any]:
        """A caller may leave out `model: str = "gpt-5"`."""
        return [*arguments, *(each.default for each in self._parameters[len(arguments) :])]

    def _place(self, arguments: Arguments) -> tuple[int, str | None] | None:
        """The argument that names the model, and the field in it."""
        for at, (parameter, value) in enumerate(zip(self._parameters, arguments, strict=False)):
            if parameter.name in MODEL_FIELDS and isinstance(value, str | None):
                return at, None
        for at, value in enumerate(arguments):
            for field in MODEL_FIELDS:
                if isinstance(get(value, field), str):
                    return at, field
        return None

    def model_of(self, arguments: Arguments) -> str | None:
        arguments = self._completed(arguments)
        if (found := self._place(arguments)) is None:
            return None
        at, field = found
        return str(get(arguments[at], field)) if field else arguments[at]

    def with_model(self, arguments: Arguments, model: str) -> Arguments:
        changed = self._completed(arguments)
        if (found := self._place(changed)) is None:
            raise TypeError(f"it has no argument or field called {', '.join(MODEL_FIELDS)}")
        at, field = found
        changed[at] = with_field(changed[at], field, model) if field else model
        return changed

    def linked(self, result: Any, arguments: Arguments, unusable: object) -> object:
        if not is_sdk_object(result, "openai", "Response"):
            return result
        named = dict(zip((each.name for each in self._parameters), arguments, strict=False))
        previous = (get_text(each, "previous_response_id") for each in (named, *arguments))
        return with_field(result, "id", resumable_id(unusable) or next(filter(None, previous), ""))


def as_it_is(value: object, _: Arguments) -> object:
    return value


def with_field(record: Any, field: str, value: object) -> Any:
    """A copy of a dict, a dataclass or a pydantic model, frozen or not."""
    if isinstance(record, Mapping):
        return {**record, field: value}
    if hasattr(record, "model_copy"):
        return record.model_copy(update={field: value})
    changed = copy.copy(record)
    object.__setattr__(changed, field, value)
    return changed
