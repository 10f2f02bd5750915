"""The one way in for signals and updates. Anyone can send one, and a handler that raises stalls its workflow."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from temporalio import workflow
from temporalio.exceptions import ApplicationError

from tripgate.activities.wire import from_parsed
from tripgate.circuits.sync.protocol import MAX_NOTE_LENGTH
from tripgate.routing import sanity

F = TypeVar("F", bound=Callable[..., Any])

_MALFORMED = (TypeError, ValueError, ArithmeticError, RecursionError)


def guarded(handler: F) -> F:
    """Goes under `@workflow.signal` or `@workflow.update`, on a handler whose arguments all have defaults.

    Inputs beyond its arguments are ignored. An argument of type `object` is a note, and takes any input as
    text. If another is malformed, a signal is logged and dropped, and an update fails.
    """

    def signal(self: object, *inputs: Any) -> None:
        try:
            arguments = read(handler, inputs, _may_refuse)
        except _MALFORMED as error:
            workflow.logger.warning("Dropped a malformed %s signal (%s)", handler.__name__, _kind(error))
        else:
            handler(self, *arguments)

    async def update(self: object, *inputs: Any) -> Any:
        try:
            arguments = read(handler, inputs, _may_refuse)
        except _MALFORMED as error:
            raise ApplicationError(f"The input is malformed ({_kind(error)})", type="Malformed") from None
        return await handler(self, *arguments)

    # Not `functools.wraps`: Temporal would see the handler's types, and apply them only to the right count.
    wrapper = update if inspect.iscoroutinefunction(handler) else signal
    wrapper.__name__, wrapper.__qualname__ = handler.__name__, handler.__qualname__
    vars(wrapper)["handler"] = handler
    return cast(F, wrapper)


def read(
    handler: Callable[..., Any], inputs: Sequence[Any], may_refuse: Callable[[], bool] = lambda: True
) -> list[Any]:
    """The handler's arguments, from inputs that were parsed without types."""
    arguments: list[Any] = []
    for (name, hint), value in zip(parameters(handler).items(), inputs, strict=False):
        if dataclasses.is_dataclass(value):  # From another handler, as no input is parsed into one.
            arguments.append(value)
            continue
        if hint is object:
            note = str(value or "")[:MAX_NOTE_LENGTH]
            arguments.append(note.encode(errors="backslashreplace").decode())
            continue
        arguments.append(value if hint is Any else from_parsed(value, hint))
        try:
            sanity.check_json(value)
            sanity.check(name, arguments[-1])
        except _MALFORMED:
            if may_refuse():
                raise
    return arguments


@functools.cache
def parameters(handler: Callable[..., Any]) -> dict[str, Any]:
    return {name: hint for name, hint in typing.get_type_hints(handler).items() if name != "return"}


def _may_refuse() -> bool:
    """A history in which 0.1.0 acted on such an input must replay. No other history gets the marker."""
    return workflow.patched("refuse-malformed-inputs")


def _kind(error: Exception) -> str:
    """Not its message, which may quote the input."""
    return type(error).__name__
