"""Whether a message of the right types could have come from Tripgate. Workflows act on no other."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from typing import Any

from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.circuits.policy import Policy
from tripgate.routing.backstop import Backstop
from tripgate.routing.pool import MAX_STAKE, Executor, Pool
from tripgate.routing.protocol import Declaration

MAX_DEPTH = 190  # A memo adds a few levels, and pydantic reads 200.
MAX_BYTES = 1_800_000
_ID_BYTES = 300
_MOST = 2**53
_LONGEST_LEASE = 100 * 365 * 86400

# By the name of the field or argument. Any other text is a name, and any other whole number a count.
_IDS = {"id", "reporter", "probe", "signature", "signatures"}
_FREE = {"reason", "by", "meta", "changes", "answer", "tier", "task_queue", "workflow_ids", "workflow_id"}


def check_json(value: object) -> None:
    """Raises unless the value can be stored again, and read by every client."""
    level, depth = [value], 0
    while containers := [each for each in level if isinstance(each, list | dict)]:
        if (depth := depth + 1) > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
        level = [item for each in containers for item in (each.values() if isinstance(each, dict) else each)]
    json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
    if len(json.dumps(value, separators=(",", ":"))) > MAX_BYTES:
        raise ValueError(f"it takes more than {MAX_BYTES:,} bytes")


def check(name: str, value: Any) -> None:
    """Raises if the field or argument of this name holds something out of range."""
    if name == "changes" or isinstance(value, Policy):
        _check_policy(value if name == "changes" else vars(value))
    if name in _FREE or isinstance(value, Policy | Backstop):  # These two check themselves.
        return
    if isinstance(value, str):
        size = len(json.dumps(value, ensure_ascii=False).encode())
        fits = size <= _ID_BYTES if name in _IDS else len(value) <= MAX_NAME_LENGTH
        require(fits, f"{name} is too long")
    elif isinstance(value, int):
        require(0 <= value <= _MOST, f"{name} is out of range")
    elif isinstance(value, float):
        least, most = (0, _LONGEST_LEASE) if name == "lease" else (-MAX_STAKE, MAX_STAKE)
        require(math.isfinite(value) and least <= value <= most, f"{name} is out of range")
    elif isinstance(value, list | tuple | dict):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            check(name, item)
    elif isinstance(value, Declaration):
        Pool((Executor(each, stake, tier=tier) for each, stake, tier in value.executors), epoch=value.epoch)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            check(field.name, getattr(value, field.name))
        if hasattr(value, "check"):
            value.check()


def _check_policy(fields: dict[str, Any]) -> None:
    """A policy takes some numbers that the rules' arithmetic would overflow on."""
    for name, number in fields.items():
        if isinstance(number, int | float):
            require(abs(number) <= sys.float_info.max, "a number is too large")
            require(name not in ("window", "cooldown") or not 0 < number < 1e-9, "a duration is too short")


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
