"""The names by which a call and its request are known again, and what `execute_gated` adds to an activity's id."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from typing import Any

from temporalio import activity

from tripgate.circuits.calls.history import RequestHistory

MARK = "~tripgate"  # Begins whatever is added to an activity's id.
# `execute_gated` adds this and a count to the id when it calls again after waiting: it is still one call.
REPEAT_MARK = f"{MARK}-"

_NOTE = re.compile(rf"{MARK}:(\d{{1,20}}(?:\.\d{{1,20}}){{6}})")
_WAITS = re.compile(rf"{REPEAT_MARK}(\d{{1,20}})")


def call_id(info: activity.Info) -> str:
    run = info.workflow_run_id or info.activity_run_id
    identity = f"{run}/{info.activity_id.partition(MARK)[0]}"
    return hashlib.blake2b(identity.encode(), digest_size=8).hexdigest()


def request_id(info: activity.Info, arguments: Sequence[Any]) -> str:
    """Equal whenever one workflow asks one activity the same thing."""
    try:
        payloads = activity.payload_converter().to_payloads(arguments)
    except Exception:  # An interceptor has put in something that is no payload.
        return call_id(info)
    digest = hashlib.blake2b(
        f"{info.workflow_id or info.activity_id}/{info.activity_type}".encode(), digest_size=8
    )
    for payload in payloads:
        digest.update(len(payload.data).to_bytes(8) + payload.data)
    return digest.hexdigest()


def waits_of(activity_id: str) -> int:
    """How often the workflow has waited for recovery on this call."""
    found = _WAITS.search(activity_id)
    return int(found[1]) if found else 0


def noted_in(activity_id: str) -> RequestHistory | None:
    found = _NOTE.search(activity_id)
    return RequestHistory.from_note(found[1]) if found else None


def with_note(activity_id: str, history: RequestHistory) -> str:
    if history == RequestHistory():
        return activity_id
    return f"{activity_id.partition(MARK)[0]}{MARK}:{history.note}"
