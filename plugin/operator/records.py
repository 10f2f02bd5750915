"""The text and JSON forms that the CLI and the HTTP API share."""

from __future__ import annotations

import dataclasses
import re
from datetime import UTC, datetime
from typing import Any

from tripgate.circuits.events import Event
from tripgate.circuits.review import Review
from tripgate.circuits.status import Status
from tripgate.operator.pools import PoolStatus

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_PART = r"([0-9]+(?:\.[0-9]+)?) ?(ms|[smhdw]) ?"
_DURATION_FIELDS = ("window", "cooldown", "max_cooldown", "memory", "slow_call", "passing_cooldown")
_LONGEST_TEXT = 64


def to_json(record: Status | Review | PoolStatus | Event) -> dict[str, Any]:
    if isinstance(record, Event):
        return record.to_json()
    fields = {name: value for name, value in dataclasses.asdict(record).items() if name != "format"}
    if isinstance(record, PoolStatus):
        fields["executors"] = list(fields["executors"].values())
    return fields


def parse_duration(name: str, text: str) -> float:
    """Seconds, from `90`, `90s`, `15m` or `1h30m`."""
    if len(text) <= _LONGEST_TEXT:
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
            return float(text)
        if re.fullmatch(f"(?:{_PART})+", text):
            return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    raise ValueError(f"{name} takes a duration such as 90s, 15m, 24h or 7d, not {text[:_LONGEST_TEXT]!r}")


def parse_since(name: str, text: str) -> float | datetime:
    """A duration, or an ISO 8601 time, which is UTC unless it says otherwise."""
    try:
        return parse_duration(name, text)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"{name} takes a duration such as 24h, or a time such as 2026-05-01T08:00Z, not {text[:_LONGEST_TEXT]!r}"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def with_parsed_durations(changes: dict[str, Any]) -> dict[str, Any]:
    """A policy's fields, with durations such as `10m` turned into seconds."""
    return {
        name: parse_duration(name, value) if name in _DURATION_FIELDS and isinstance(value, str) else value
        for name, value in changes.items()
    }
