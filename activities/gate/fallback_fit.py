"""Keeps from a workflow any fallback's value that it could not read as the activity's return type.

A workflow that cannot decode a result fails its task, and Temporal repeats that task for ever.
"""

from __future__ import annotations

import dataclasses
import inspect
import json
import typing
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from temporalio import activity
from temporalio.api.common.v1 import Payload
from temporalio.converter import PayloadConverter
from temporalio.exceptions import ApplicationError

from tripgate.activities.background import logger
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.own_activity import as_it_is
from tripgate.activities.gate.sdk_responses import as_declared, is_response_type
from tripgate.activities.sdk_internals import Definition
from tripgate.fallbacks.context import Why
from tripgate.fallbacks.deferred import ReviewRequest
from tripgate.fallbacks.second_model import last_of
from tripgate.fallbacks.values import FIRST_ARGUMENT, known_answers

_SCALARS = (str, int, float, bool)


def fitted_result(
    gate: Gate, cause: Why, value: object, arguments: Sequence[Any], returns: Any, unusable: object
) -> object:
    """The activity's result for a fallback's value, in place of the model's `unusable` one if it gave any.

    The error holds types only, never the value.
    """
    advice = ""
    try:
        result = as_declared(gate.adapter.result_for(value, arguments), returns)
        if gate.adapter.linked and result is not value:
            result = gate.adapter.linked(result, arguments, unusable)
    except Exception as error:
        advice = f": {error}" if isinstance(error, TypeError) else ""
    else:
        if survives(result, returns, activity.payload_converter()):
            return result
    raise ApplicationError(
        f"The fallback of the gate {cause.component}/{cause.action} returned {_name(type(value))}, which cannot be "
        f"sent as {_name(returns)}, the return type of {activity.info().activity_type}{advice}",
        type="TripgateBadFallback",
        non_retryable=True,
    )


def log_certain_misfit(gate: Gate, definition: Definition, converter: PayloadConverter) -> None:
    """Only a log line: a worker that has always started must still start."""
    if gate.adapter.result_for is not as_it_is:
        return
    fallback, returns = last_of(gate.fallback), definition.returns
    answers = known_answers(fallback)
    if any(answer is FIRST_ARGUMENT for answer in answers):
        misfits = [hint for hint in definition.takes[:1] if _shapes_differ(hint, returns)]
    else:
        misfits = [type(answer) for answer in answers if not survives(answer, returns, converter)]
    with suppress(Exception):  # An annotation that cannot be resolved says nothing.
        if not answers and _shapes_differ(declared := typing.get_type_hints(fallback)["return"], returns):
            misfits = [declared]
    if is_response_type(returns):
        misfits = [each for each in misfits if each is not str]
    misfits = [each for each in misfits if each is not ReviewRequest]  # The workflow gets a person's answer.
    if misfits:
        logger.error(
            "The fallback of %s returns %s, but the activity returns %s. Every call that needs it will fail",
            definition.name,
            _name(misfits[0]),
            _name(returns),
        )


def survives(value: object, returns: Any, converter: PayloadConverter) -> bool:
    """Whether a workflow would get the value. Converters also succeed wrongly, as with a text for a list."""
    try:
        sent = converter.to_payload(value)
        if returns is None:
            return True
        received = converter.from_payload(sent, returns)
    except Exception:
        return False
    if returns in _SCALARS and received is not None and not isinstance(received, _SCALARS):
        return False
    try:
        before, after = _json(sent), _json(converter.to_payload(received))
    except Exception:
        return True  # Not JSON, so there is nothing to compare.
    if isinstance(before, dict) and isinstance(after, dict) and before and before.keys().isdisjoint(after):
        return bool(getattr(received, "model_fields_set", None))  # Under aliases, or else all was dropped.
    return _same_shape(before, after)


def _json(payload: Payload) -> object:
    if payload.metadata["encoding"] != b"json/plain":
        raise ValueError
    return json.loads(payload.data)


def _same_shape(before: object, after: object) -> bool:
    if isinstance(before, dict) and isinstance(after, dict):
        return all(_same_shape(value, after[key]) for key, value in before.items() if key in after)
    if isinstance(before, list) and isinstance(after, list):
        return all(map(_same_shape, before, after))
    return not (isinstance(after, list) and isinstance(before, str | dict))


def _shapes_differ(given: Any, wanted: Any) -> bool:
    return None not in (shapes := {_shape(given), _shape(wanted)}) and len(shapes) == 2


def _shape(hint: Any) -> str | None:
    """What a type is in JSON, where that is certain."""
    kind = typing.get_origin(hint) or hint
    if kind in _SCALARS:
        return "scalar"
    if kind in (list, tuple, set, frozenset):
        return "array"
    is_model = inspect.isclass(kind) and getattr(kind, "__pydantic_root_model__", None) is False
    return (
        "object"
        if kind is dict or typing.is_typeddict(kind) or dataclasses.is_dataclass(kind) or is_model
        else None
    )


def _name(hint: Any) -> str:
    return hint.__name__ if inspect.isclass(hint) else str(hint)[:200]
