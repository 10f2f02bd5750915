"""Which of a log's columns holds what. Names are compared without case, spaces or punctuation."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from tripgate.simulation.calls import InputError, quoted

# In order of preference: a call's end is when its outcome reaches the circuit.
_TIMES = (
    *("timestamp", "datetime", "ts", "time", "at", "t", "when", "eventtime", "calltime"),
    *("endtime", "endedat", "finishedat", "completedat", "createdat", "created", "loggedat", "calledat"),
    *("starttime", "startedat", "start", "epoch", "unixtime", "timeunix", "date"),
)
_UNITS = {"s": "s", "sec": "s", "seconds": "s", "ms": "ms", "us": "us", "ns": "ns"}
_WITH_UNIT = {name + suffix: unit for suffix, unit in _UNITS.items() for name in _TIMES} | {"seconds": "s"}
_WITHOUT_UNIT = [name + suffix for name in _TIMES for suffix in ("", "utc")]
# `ts` and `timestamps` only look as if they ended in a unit.
TIME_UNITS = {name: unit for name, unit in _WITH_UNIT.items() if name not in ("ts", "timestamps")}

TRUE_IS_GOOD = ("ok", "isok", "success", "issuccess", "succeeded", "successful", "good", "usable", "passed")
TRUE_IS_FAILED = ("failed", "isfailed", "failure", "noop", "isnoop", "miss", "iserror", "haserror")
ERROR_TEXT = ("error", "errormessage", "errortype", "exception")
_OUTCOMES = ("result", "status", "statuscode", "httpstatus", *TRUE_IS_GOOD, *TRUE_IS_FAILED, *ERROR_TEXT)

_NAMES: dict[str, list[tuple[str, ...]]] = {  # A later group is tried only if no earlier one matches.
    "time": [(name,) for name in (*_WITHOUT_UNIT, *_WITH_UNIT)],  # `time_ms` may be a latency.
    "outcome": [("outcome", "calloutcome"), ("verdict",), _OUTCOMES, ("kind",)],
    "component": [("component", "componentname"), ("circuit",), ("service", "servicename")],
    "action": [("action", "actionname"), ("operation", "operationname"), ("activity", "activitytype")],
}
_KNOWN = {role: {name for group in groups for name in group} for role, groups in _NAMES.items()}


@functools.lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """`Created At`, `created_at` and `createdAt` are one name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def plain_leaf(name: str) -> str:
    """The last part of a nested name such as `attributes.outcome`, unless the whole is a known name."""
    whole = plain(name)
    return whole if any(whole in known for known in _KNOWN.values()) else plain(name.rpartition(".")[2])


@dataclass(frozen=True, slots=True)
class Columns:
    """The columns that the user named. The others are found by their usual names."""

    time: str | None = None
    outcome: str | None = None

    def roles(self, name: str) -> set[str]:
        """What a column of this name could hold."""
        roles = {role for role, known in _KNOWN.items() if plain_leaf(name) in known}
        for role, given in (("time", self.time), ("outcome", self.outcome)):
            if given is not None and plain(given) == plain(name):
                roles.add(role)
        return roles

    def find(self, role: str, names: Collection[str]) -> str | None:
        if (given := getattr(self, role, None)) is not None:
            return next((name for name in names if plain(name) == plain(given)), None)
        for spelling in (plain, plain_leaf):
            for group in _NAMES[role]:
                found = [name for name in names if spelling(name) in group]
                if len(found) > 1:
                    fix = f"choose one with --{role}-column" if hasattr(self, role) else "rename one"
                    raise InputError(f"the {role} could be in {' or '.join(map(quoted, found))}; {fix}")
                if found:
                    return found[0]
        return None

    def require(self, role: str, names: Collection[str], every_name: list[str]) -> str:
        if found := self.find(role, names):
            return found
        listed = ", ".join(map(quoted, every_name[:20])) + (", ..." if len(every_name) > 20 else "")
        given = getattr(self, role)
        missing = f"no {role} column" if given is None else f"no column {quoted(given)}"
        raise InputError(f"found {missing} among {listed}; name it {role!r}, or give --{role}-column")
