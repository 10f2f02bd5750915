"""The JSON of Temporal's default converter, for Tripgate's own messages, read and written faster.

The default resolves a dataclass's annotations anew for every value. At 2 ms a report, a workflow that has to
replay its history would outlast its task's timeout on a busy machine, and fall further behind with each try.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import types
import typing
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypeVar

from temporalio.converter import (
    AdvancedJSONEncoder,
    CompositePayloadConverter,
    DataConverter,
    DefaultPayloadConverter,
    JSONPlainPayloadConverter,
    JSONTypeConverter,
    value_to_type,
)

T = TypeVar("T")
_Reader = Callable[[Any], Any]


def to_json(value: object) -> bytes:
    return CONVERTER.payload_converter.to_payload(value).data


def from_json(data: bytes | str, kind: type[T]) -> T:
    return from_parsed(json.loads(data), kind)


def from_parsed(parsed: object, kind: type[T]) -> T:
    value: T = _reader(kind)(parsed)  # type: ignore[arg-type]
    return value


@functools.cache
def _reader(hint: Any) -> _Reader:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in (str, bool, types.NoneType):
        return lambda value: _checked(value, hint)
    if hint in (int, float):
        return lambda value: hint(_checked(value, (int, float)))
    if origin is Literal:
        return lambda value: value if value in arguments else _refuse(value, hint)
    if origin in (types.UnionType, typing.Union):
        return _first_that_fits([_reader(each) for each in arguments], hint)
    if origin is list:
        item = _reader(arguments[0])
        return lambda value: [item(each) for each in _checked(value, list)]
    if origin is tuple and ... not in arguments:
        items = [_reader(each) for each in arguments]
        return lambda value: tuple(
            item(each) for item, each in zip(items, _checked(value, list), strict=True)
        )
    if origin is tuple:
        item = _reader(arguments[0])
        return lambda value: tuple(item(each) for each in _checked(value, list))
    if origin is dict and arguments[0] is str:
        item = _reader(arguments[1])
        return lambda value: {name: item(each) for name, each in _checked(value, dict).items()}
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint)
        fields = {field.name: _reader(hints[field.name]) for field in dataclasses.fields(hint)}
        # Unknown fields are passed over, so that an older worker reads what a newer one wrote.
        return lambda value: hint(
            **{name: fields[name](each) for name, each in _checked(value, dict).items() if name in fields}
        )
    return functools.partial(value_to_type, hint)


def _first_that_fits(readers: list[_Reader], hint: Any) -> _Reader:
    optional = types.NoneType in typing.get_args(hint)

    def read(value: Any) -> Any:
        if value is None and optional:
            return None
        for reader in readers:
            with suppress(TypeError, ValueError):
                return reader(value)
        return _refuse(value, hint)

    return read


def _checked(value: Any, kind: Any) -> Any:
    return value if isinstance(value, kind) else _refuse(value, kind)


def _refuse(value: object, hint: object) -> Any:
    raise TypeError(f"expected {hint}, not this {type(value).__name__}")


class _Encoder(AdvancedJSONEncoder):
    def default(self, o: Any) -> Any:
        if dataclasses.is_dataclass(o):  # `asdict` would copy every nested value first.
            return {field.name: getattr(o, field.name) for field in dataclasses.fields(o)}
        return super().default(o)


class _Types(JSONTypeConverter):
    def to_typed_value(self, hint: type, value: Any) -> Any:
        return _reader(hint)(value)


class _Payloads(CompositePayloadConverter):
    def __init__(self) -> None:
        usual = DefaultPayloadConverter.default_encoding_payload_converters
        super().__init__(
            *(each for each in usual if not isinstance(each, JSONPlainPayloadConverter)),
            JSONPlainPayloadConverter(encoder=_Encoder, custom_type_converters=[_Types()]),
        )


CONVERTER = DataConverter(payload_converter_class=_Payloads)
