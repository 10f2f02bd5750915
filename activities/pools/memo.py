"""A pool's view as its memo holds it."""

from __future__ import annotations

import dataclasses
import functools
import json
from typing import Any

from tripgate.activities.memos import PACKED, PARTIAL, changed_fields, compact, leading, pack, unpack
from tripgate.routing.protocol import MemberView, PoolView

_COLUMNS = [field.name for field in dataclasses.fields(MemberView)]
_ROUTABLE = "routable"  # A partial view that still has every member whom workers treat specially.
_MARKS_BYTES = 40


def written(view: PoolView, room: int) -> bytes:
    if len(whole := compact(view, defaults=False)) <= room:
        return whole
    head = changed_fields(dataclasses.replace(view, members=[], left=[]))
    # By column, which compresses to half of what rows do.
    columns = {name: [getattr(member, name) for member in view.members] for name in _COLUMNS}
    packed = pack(compact({"members": columns, "left": view.left}))
    room -= len(compact(head)) + _MARKS_BYTES
    marks: dict[str, object] = {PACKED: packed} if len(packed) <= room else {PARTIAL: True}
    room -= len(packed) if PACKED in marks else 0
    # A worker lays the view over the executors in its code, so it needs only those that differ.
    special = sorted((m for m in view.members if _is_steered(m) or m.reputation < 100), key=_urgency)
    left = leading(view.left, room // 2)
    members = leading(special, room - len(compact(left)), defaults=False)
    if PARTIAL in marks and (len(left), len(members)) == (len(view.left), len(special)):
        marks[_ROUTABLE] = True
    return compact({**head, "members": members, "left": left, **marks}, defaults=False)


def read(data: bytes, *, for_routing: bool = False) -> tuple[PoolView, bool]:
    """The view, and whether it is all that the reader needs."""
    stored = json.loads(data)
    if PACKED in stored:
        stored |= json.loads(unpack(stored[PACKED]))
        columns = stored["members"]
        stored["members"] = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    return from_parsed(stored), PARTIAL not in stored or (for_routing and _ROUTABLE in stored)


def from_parsed(parsed: object) -> PoolView:
    view: PoolView = _adapter().validate_python(parsed)
    return view


def _is_steered(member: MemberView) -> bool:
    return member.deactivated or member.stake_set or member.joined is not None


def _urgency(member: MemberView) -> tuple[bool, bool, float]:
    return not member.deactivated, not _is_steered(member), member.reputation


@functools.cache
def _adapter() -> Any:
    """Temporal's converter would hold up the event loop on a pool of a thousand."""
    from pydantic import TypeAdapter

    return TypeAdapter(PoolView)
