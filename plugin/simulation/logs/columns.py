"""Which of a log's columns holds what. Names are compared without case, spaces or punctuation."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tripgate.simulation.calls import InputError, quoted
from tripgate.simulation.logs.exports import EXPORTS, Export

ENDS = ("endtime", "endedat", "finishedat", "completedat")
_STARTS = ("starttime", "startedat")
# In order of preference.
_TIMES = (
    "timestamp",
    "datetime",
    "ts",
    "time",
    "at",
    "t",
    "when",
    "eventtime",
    "calltime",
    *ENDS,
    "createdat",
    "created",
    "loggedat",
    "calledat",
    *_STARTS,
    "start",
    "epoch",
    "unixtime",
    "timeunix",
    "date",
    "createtime",
    "gmtcreate",
)
_UNITS = {"s": "s", "sec": "s", "seconds": "s", "ms": "ms", "us": "us", "ns": "ns"}
_WITH_UNIT = {name + suffix: unit for suffix, unit in _UNITS.items() for name in _TIMES} | {"seconds": "s"}
_WITHOUT_UNIT = [name + suffix for name in _TIMES for suffix in ("", "utc")]
# `ts` and `timestamps` only look as if they ended in a unit.
TIME_UNITS = {name: unit for name, unit in _WITH_UNIT.items() if name not in ("ts", "timestamps")}

TRUE_IS_GOOD = ("ok", "isok", "success", "issuccess", "succeeded", "successful", "good", "usable", "passed")
TRUE_IS_FAILED = ("failed", "isfailed", "failure", "noop", "isnoop", "miss", "iserror", "haserror")
ERROR_TEXT = ("error", "errormessage", "errortype", "exception")
_CODES = ("statuscode", "httpstatus")
_OUTCOMES = ("result", "status", *_CODES, *TRUE_IS_GOOD, *TRUE_IS_FAILED, *ERROR_TEXT)

_NAMES: dict[str, list[tuple[str, ...]]] = {  # A later group is tried only if no earlier one matches.
    "time": [(name,) for name in (*_WITHOUT_UNIT, *_WITH_UNIT)],  # `time_ms` may be a latency.
    "outcome": [("outcome", "calloutcome"), ("verdict",), _OUTCOMES, ("kind",)],
    "component": [("component", "componentname"), ("circuit",), ("service", "servicename")],
    "action": [("action", "actionname"), ("operation", "operationname"), ("activity", "activitytype")],
}
_KNOWN = {role: {name for group in groups for name in group} for role, groups in _NAMES.items()}

_DURATIONS = ("duration", "latency", "elapsed", "took", "exectime", "executiontime", "responsetime", "delay")
# A log can do without these, so the first that is found serves, and none is looked for in nested keys.
_EXTRAS = {
    "duration": (*(name + unit for name in _DURATIONS for unit in _UNITS), *_DURATIONS),
    "caller": (
        "caller",
        "callerid",
        "fairnesskey",
        "tenant",
        "tenantid",
        "user",
        "userid",
        "enduser",
        "customer",
        "customerid",
        "accountid",
        "groupid",
    ),
    "cause": ("signature", *_CODES, "status", "errorcode", *ERROR_TEXT),
}
# What was asked and answered says nothing of how a call went, whatever its keys are called.
_PAYLOADS = ("input", "output", "messages", "prompt", "args", "arguments", "requestbody", "responsebody")


@functools.lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """`Created At`, `created_at` and `createdAt` are one name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def plain_leaf(name: str) -> str:
    """The last part of a nested name such as `attributes.outcome`, unless the whole is a known name."""
    whole = plain(name)
    return whole if any(whole in known for known in _KNOWN.values()) else plain(name.rpartition(".")[2])


def duration_unit(name: str) -> str:
    """The unit that a name such as `latency_ms`, `tookMs` or `Latency (s)` ends in, or nothing."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    stem = next((stem for stem in _DURATIONS if plain(name).startswith(stem)), "")
    return _UNITS.get(plain(name).removeprefix(stem)) or _UNITS.get("".join(words[-1:]).lower(), "")


_EXTRA_NAMES = {name for names in _EXTRAS.values() for name in names} | {
    plain(name) for export in EXPORTS for names in export.fields.values() for name in names
}


@dataclass(slots=True)
class Layout:
    """Where a log keeps what."""

    export: Export | None
    columns: dict[str, str] = field(default_factory=dict)  # By role.
    causes: list[str] = field(default_factory=list)  # The columns that say why a call failed.
    guessed: dict[str, str] = field(default_factory=dict)  # Nested keys that were taken by their last part.


@dataclass(frozen=True, slots=True)
class Columns:
    """The columns that the user named, or "" for none. The others are found by their usual names."""

    time: str | None = None
    outcome: str | None = None
    caller: str | None = None
    duration: str | None = None
    component: str | None = None
    action: str | None = None

    def roles(self, name: str) -> set[str]:
        """Which of the time, the outcome and the circuit's names a column of this name could hold."""
        roles = {role for role, known in _KNOWN.items() if plain_leaf(name) in known}
        for role in _KNOWN:
            usual = [each for export in EXPORTS for each in export.fields.get(role, ())]
            if any(each and plain(each) == plain(name) for each in (getattr(self, role), *usual)):
                roles.add(role)
        return roles | {"outcome"} if _is_a_status(name) else roles

    def wants(self, name: str) -> bool:
        given = [plain(each) for each in (self.caller, self.duration) if each]
        return bool(self.roles(name)) or plain(name) in _EXTRA_NAMES or plain(name) in given

    def layout(self, cells: Mapping[str, Sequence[str]], every_name: Sequence[str]) -> Layout:
        layout = Layout(_export_of(every_name))
        found = layout.columns
        for role in (*_NAMES, "caller", "duration"):
            if (given := getattr(self, role)) is None:
                name = _usual_column(role, cells, layout)
            else:
                name = next(iter(_named([given], cells)), None) if given else None
            if name:
                found[role] = name
            elif given or role in ("time", "outcome"):
                listed = ", ".join(map(quoted, every_name[:20])) + (", ..." if len(every_name) > 20 else "")
                missing = f"no {role} column" if given is None else f"no column {quoted(given)}"
                raise InputError(f"found {missing} among {listed}; name it {role!r}, or give --{role}-column")
        if self.duration is None:
            self._find_end(cells, layout)
        fields = layout.export.fields if layout.export else {}
        for role in ("type", "cached"):
            found.update((role, name) for name in _named(fields.get(role, ()), cells))
        causes = _named(fields.get("cause", ()), cells) if fields else _extras("cause", cells)
        layout.causes = [name for name in causes if name != found["outcome"] and any(cells[name])]
        return layout

    def _find_end(self, cells: Mapping[str, Sequence[str]], layout: Layout) -> None:
        """A start and an end give the duration, unless a column does with its unit."""
        found, export = layout.columns, layout.export
        starts = _named(export.fields["time"] if export else _STARTS, cells)
        ends = _named(export.fields["end"] if export else ENDS, cells)
        if not (starts and ends) or (self.time and found["time"] != starts[0]):
            return
        found["time"] = starts[0]
        if not duration_unit(found.get("duration", "")):
            found.pop("duration", None)
            found["end"] = ends[0]


def _named(wanted: Sequence[str], names: Mapping[str, object]) -> list[str]:
    return [name for each in wanted for name in names if plain(name) == plain(each)]


def _extras(role: str, names: Mapping[str, object]) -> list[str]:
    return [name for name in _named(_EXTRAS[role], names) if "." not in name]


def _is_a_status(name: str) -> bool:
    return "." not in name and plain(name).endswith("status")


def _directness(name: str, cells: Sequence[str]) -> int:
    """Least for the column that says most directly how a call went. The others then say why it failed."""
    leaf = plain_leaf(name)
    if leaf in (*TRUE_IS_GOOD, *TRUE_IS_FAILED):
        return 0
    if leaf in ERROR_TEXT:
        return 3
    return 2 if leaf in _CODES or any(cell.isdecimal() and len(cell) == 3 for cell in cells[:100]) else 1


def _export_of(every_name: Sequence[str]) -> Export | None:
    names = {plain(name) for name in every_name if "." not in name}
    for export in EXPORTS:
        time, outcome = (plain(export.fields[role][0]) for role in ("time", "outcome"))
        is_marked = any(plain(mark) in names for mark in export.marks)
        # A log that has a `level` beside a plain `outcome` is somebody's own.
        if {time, outcome} <= names and (is_marked if export.marks else not names & _KNOWN["outcome"]):
            return export
    return None


def _usual_column(role: str, cells: Mapping[str, Sequence[str]], layout: Layout) -> str | None:
    export = layout.export
    if role in _EXTRAS or (export and role in export.fields):
        names = _named(export.fields.get(role, ()), cells) if export else _extras(role, cells)
        return next((name for name in names if role not in _EXTRAS or any(cells[name])), None)
    top = [name for name in cells if "." not in name]
    nested = [name for name in cells if "." in name and plain(name.partition(".")[0]) not in _PAYLOADS]
    choices = [
        [name for name in names if spelling(name) in group]
        for spelling, names in ((plain, top), (plain, nested), (plain_leaf, nested))
        for group in _NAMES[role]
        if names is top or not export
    ]
    if role == "outcome":
        choices.append([name for name in top if _is_a_status(name)])
    found = next(filter(None, choices), None)
    if not found:
        return None
    if role == "outcome":
        best = min(_directness(name, cells[name]) for name in found)
        found = [name for name in found if _directness(name, cells[name]) == best]
        found = found[:1] if plain_leaf(found[0]) in ERROR_TEXT else found
    if len(found) > 1:
        either = " or ".join(map(quoted, found))
        raise InputError(f"the {role} could be in {either}; choose one with --{role}-column")
    if found[0] in nested:
        layout.guessed[role] = found[0]
    return found[0]
