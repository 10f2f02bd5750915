"""What workflows put in memos, search attributes and the next run's input, cut to Temporal's limits in bytes."""

from __future__ import annotations

import dataclasses
import json
from typing import TypeVar

from temporalio import workflow
from temporalio.common import RawValue

from tripgate.activities import memos
from tripgate.activities.memos import MEMO_BYTES, PAYLOAD_BYTES, compact, leading, raw
from tripgate.activities.pools import memo as pools
from tripgate.activities.wire import to_json
from tripgate.circuits.events import Event
from tripgate.circuits.status import View
from tripgate.circuits.sync.protocol import RECENT_MEMO, VIEW_MEMO, EventDispatch
from tripgate.circuits.wording import clipped
from tripgate.routing.protocol import POOL_MEMO, PoolView

V = TypeVar("V", View, PoolView)
Memo = dict[str, RawValue]

_REFUSAL_BYTES = 500
_EVENTS_BYTES = 6000  # Which a pool's view leaves for its events.
_ATTRIBUTE_LENGTH = 255


def circuit_memo(view: View, recent: list[Event]) -> Memo:
    view = _with_short_refusals(view)
    if len(data := compact(view)) > MEMO_BYTES - 2:  # What workers need comes before what is only shown.
        failures = [dataclasses.replace(it, workflow_id=None) for it in view.status.recent_failures[-1:]]
        status = dataclasses.replace(view.status, recent_failures=failures, last_outage=None)
        data = compact(view := dataclasses.replace(view, status=status))
    if len(data) > MEMO_BYTES - 2:  # Only ids far longer than any worker's can cause this.
        data = compact(dataclasses.replace(view, acknowledged={}, commands=dict.fromkeys(view.commands, "")))
    return _with_events(VIEW_MEMO, data, recent)


def pool_memo(view: PoolView, recent: list[Event]) -> Memo:
    room = MEMO_BYTES - min(len(compact(recent)), _EVENTS_BYTES)
    return _with_events(POOL_MEMO, pools.written(_with_short_refusals(view), room), recent)


def show(memo: Memo) -> None:
    """Write the memo. Its events are left alone if they are the same, as each write lengthens the history."""
    held = workflow.info().raw_memo.get(RECENT_MEMO)
    unchanged = RECENT_MEMO in memo and memo[RECENT_MEMO].payload.data == (held.data if held else b"[]")
    workflow.upsert_memo(
        {name: value for name, value in memo.items() if name != RECENT_MEMO or not unchanged}
    )


def attribute_value(name: str) -> str:
    name = name[:_ATTRIBUTE_LENGTH]
    while len(json.dumps(name)) > memos.ATTRIBUTE_BYTES - 48:  # The server counts its encoding and type too.
        name = name[:-1]
    return name


def handed_over(undelivered: list[EventDispatch], beside: object) -> list[EventDispatch]:
    """The events that fit in one payload with the rest of a run's state. Alerts come first, then the latest."""
    room, kept = PAYLOAD_BYTES - len(to_json(beside)), set()
    for place, dispatch in sorted(enumerate(undelivered), key=lambda at: (at[1].lane == "telemetry", -at[0])):
        if (room := room - len(to_json(dispatch)) - 1) > 0:
            kept.add(place)
    return [undelivered[place] for place in sorted(kept)]


def _with_short_refusals(view: V) -> V:
    commands = {command: clipped(refusal, _REFUSAL_BYTES) for command, refusal in view.commands.items()}
    return dataclasses.replace(view, commands=commands)


def _with_events(name: str, view: bytes, recent: list[Event]) -> Memo:
    """Operators read the events that find no room from the history."""
    room = MEMO_BYTES - len(view)
    if len(events := compact(recent)) <= room:
        return {name: raw(view), RECENT_MEMO: raw(events)}
    events = compact(leading(reversed(recent), room)[::-1])
    return {name: raw(view), RECENT_MEMO: raw(events), memos.CUT_MEMO: raw(b"true")}
