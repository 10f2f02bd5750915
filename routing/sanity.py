"""Whether a message of the right types could have come from Tripgate. Workflows act on no other."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from typing import Any, get_args

from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.circuits.policy import Policy
from tripgate.routing.backstop import Backstop
from tripgate.routing.pool import MAX_STAKE, Executor, Pool
from tripgate.routing.protocol import Declaration
from tripgate.routing.rounds import rules
from tripgate.routing.rounds.protocol import Batch, Marks, Outcome, RoundReport

MAX_DEPTH = 190  # A memo adds a few levels, and pydantic reads 200.
MAX_BYTES = 1_800_000
_ID_BYTES = 300
_MOST = 2**53
_LONGEST_LEASE = 100 * 365 * 86400
_ROUND_NAMES_BYTES = 400_000

# By the name of the field or argument. Any other text is a name, and any other whole number a count.
_IDS = {"id", "reporter", "probe", "signature", "signatures", "workflow_ids"}
_FREE = {"reason", "by", "meta", "changes", "answer", "tier"}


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
    if name in _FREE or isinstance(value, Policy | Backstop | rules.Rules):  # These three check themselves.
        return
    if isinstance(value, str):
        size = len(json.dumps(value, ensure_ascii=False).encode())
        fits = size <= _ID_BYTES if name in _IDS else len(value) <= MAX_NAME_LENGTH
        _require(fits, f"{name} is too long")
    elif isinstance(value, int):
        _require(0 <= value <= _MOST, f"{name} is out of range")
    elif isinstance(value, float):
        least, most = (0, _LONGEST_LEASE) if name == "lease" else (-MAX_STAKE, MAX_STAKE)
        _require(math.isfinite(value) and least <= value <= most, f"{name} is out of range")
    elif isinstance(value, list | tuple | dict):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            check(name, item)
    elif isinstance(value, Declaration):
        Pool((Executor(each, stake, tier=tier) for each, stake, tier in value.executors), epoch=value.epoch)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            check(field.name, getattr(value, field.name))
        _check_rounds(value)


def _check_policy(fields: dict[str, Any]) -> None:
    """A policy takes some numbers that the rules' arithmetic would overflow on."""
    for name, number in fields.items():
        if isinstance(number, int | float):
            _require(abs(number) <= sys.float_info.max, "a number is too large")
            _require(name not in ("window", "cooldown") or not 0 < number < 1e-9, "a duration is too short")


def _check_rounds(message: object) -> None:
    if isinstance(message, Batch):
        _require(bool(message.id), "the reruns have no id")
    elif isinstance(message, Marks):
        shares = [
            *(score for scores in message.scores.values() for score in scores),
            *(message.leaning or ()),
        ]
        _require(all(0 <= share <= 1.000001 for share in shares), "a score is out of range")
        _require(all(message.scores.values()), "a type has no scores")
        _require(message.outcomes.keys() <= set(get_args(Outcome)), "an outcome is unknown")
    elif isinstance(message, RoundReport):
        _require(len(message.members) <= rules.MAX_EXECUTORS, "there are too many members")
        _require(len(json.dumps(message.members)) <= _ROUND_NAMES_BYTES, "the members' names are too long")
        _require(message.marks.keys() <= set(message.members), "one who is no member has marks")


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
