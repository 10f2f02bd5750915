"""What a gate knows about an activity across its attempts, and how long this attempt has."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from temporalio import activity

from tripgate.circuits.keys import CircuitKey

MARK = "~tripgate"  # Begins whatever is added to an activity's id.
# `execute_gated` adds this to the activity's id when it calls again after waiting: it is still one call.
REPEAT_MARK = f"{MARK}-"

_REMEMBERED = 10_000
_LONGEST = 86400.0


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


def time_allowed(info: activity.Info) -> tuple[float, bool]:
    """Seconds until this attempt times out, and whether that is enough to blame the model for missing it."""
    allowed = info.start_to_close_timeout.total_seconds() if info.start_to_close_timeout else _LONGEST
    if not info.schedule_to_close_timeout:
        return min(allowed, _LONGEST), True
    overall = info.schedule_to_close_timeout.total_seconds()
    remaining = overall - (info.started_time - info.scheduled_time).total_seconds()
    return max(0, min(allowed, remaining, _LONGEST)), 2 * remaining >= min(allowed, overall)


@dataclass(slots=True)
class RetryHistory:
    """The attempts of one activity that this worker has seen end badly."""

    failed: int = 0
    neutral: int = 0
    blamed: set[CircuitKey] = field(default_factory=set)


class RetryHistories:
    def __init__(self) -> None:
        self._by_call: dict[str, RetryHistory] = {}

    def of(self, call: str) -> RetryHistory:
        attempts = self._by_call.pop(call, RetryHistory())
        self._by_call[call] = attempts
        if len(self._by_call) > _REMEMBERED:
            del self._by_call[next(iter(self._by_call))]
        return attempts
