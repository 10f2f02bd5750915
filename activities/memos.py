"""Fitting records into memos and payloads. The limits are Temporal Cloud's; a workflow that passes one is ended.

A record that is too large for its memo leaves an abridged one there, which any release can read. Beside its
fields it has `packed`, the whole record compressed, or else `partial`: the reader must get the rest elsewhere.
"""

from __future__ import annotations

import base64
import dataclasses
import functools
import json
import zlib
from collections.abc import Iterable
from typing import Any, TypeVar

from temporalio.api.common.v1 import Payload
from temporalio.common import RawValue

T = TypeVar("T")

MEMO_BYTES = 40 * 1024 - 160  # Less the names and encodings of three fields.
PAYLOAD_BYTES = 1_900_000
ATTRIBUTE_BYTES = 2048
PACKED = "packed"
PARTIAL = "partial"
CUT_MEMO = "cut"  # Set once a memo has lacked room for the latest events.


def compact(value: object, *, defaults: bool = True) -> bytes:
    """JSON in UTF-8, where Temporal's would take 6 or 12 bytes a character. Readers fill in `defaults`."""
    fields = _all_fields if defaults else changed_fields
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=fields)
    return text.encode(errors="backslashreplace")  # Which is how JSON spells a lone surrogate.


def raw(data: bytes) -> RawValue:
    return RawValue(Payload(metadata={"encoding": b"json/plain"}, data=data))


def pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()


def unpack(packed: str) -> bytes:
    return zlib.decompress(base64.b64decode(packed))


def leading(items: Iterable[T], room: int, *, defaults: bool = True) -> list[T]:
    """The first items, as many as a JSON list can take in so many bytes."""
    kept = []
    for item in items:
        if (room := room - len(compact(item, defaults=defaults)) - 1) < 1:
            break
        kept.append(item)
    return kept


def changed_fields(record: Any) -> dict[str, Any]:
    return {
        name: value
        for name, default in _defaults(record.__class__)
        if (value := getattr(record, name)) != default
    }


def _all_fields(record: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name, _ in _defaults(record.__class__)}


@functools.cache
def _defaults(kind: type) -> list[tuple[str, object]]:
    return [(field.name, field.default) for field in dataclasses.fields(kind)]
