"""Reads a call log into the calls of each circuit in it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from tripgate.circuits.machine import Outcome
from tripgate.circuits.wording import printable
from tripgate.simulation.calls import Calls, InputError, Progress, no_progress, quoted
from tripgate.simulation.logs.columns import TIME_UNITS, Columns, plain, plain_leaf
from tripgate.simulation.logs.decoding import is_undecoded, read_text
from tripgate.simulation.logs.outcomes import read_outcomes
from tripgate.simulation.logs.tables import Table, read_table
from tripgate.simulation.logs.times import read_times

MAX_CIRCUITS = 20

Pair = tuple[str | None, str | None]


@dataclass(frozen=True, slots=True)
class LogOptions:
    columns: Columns = field(default_factory=Columns)
    time_format: str | None = None
    encoding: str | None = None
    spellings: Mapping[str, Outcome] = field(default_factory=dict)
    component: str | None = None
    action: str | None = None


@dataclass(frozen=True, slots=True)
class Log:
    circuits: list[Calls]  # The busiest first.
    columns: dict[str, str]  # The column that each role was read from.

    def warnings(self) -> list[str]:
        """Names are exact, in a log as in a gate, but a near miss is more often a slip than a circuit."""
        first_spelling: dict[str, str] = {}
        unnamed = [
            f"the calls under {quoted(calls.name)} lack a name, so they are replayed apart from the rest"
            for calls in self.circuits
            if "" in (calls.component, calls.action)
        ]
        return unnamed + [
            f"{quoted(first)} and {quoted(calls.name)} look alike but are separate circuits; "
            "spell them the same to replay them together"
            for calls in self.circuits
            if (first := first_spelling.setdefault(plain(calls.name), calls.name)) != calls.name
        ]


def read_log(path: Path, options: LogOptions | None = None, progress: Progress = no_progress) -> Log:
    try:
        return _read(path, options or LogOptions(), progress)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


def _read(path: Path, options: LogOptions, progress: Progress) -> Log:
    # Splitting the text is about half of the work.
    table = read_table(read_text(path, options.encoding), options.columns, lambda share: progress(share / 2))
    roles = ("time", "outcome", "component", "action")
    used = {role: name for role in roles if (name := options.columns.find(role, table.cells))}
    time_cells = _time_cells(table, used["time"])
    unit = TIME_UNITS.get(plain_leaf(used["time"]), "")
    groups = _rows_by_pair(table, used, options)
    # Rows that were not asked for are not read, so they cannot be in the way.
    rows = sorted(itertools.chain.from_iterable(groups.values()))
    lines = [table.lines[row] for row in rows]
    outcome_cells = table.cells[used["outcome"]]
    times = read_times(
        [time_cells[row] for row in rows], lines, options.time_format, unit, table.delimiter == ";"
    )
    progress(0.8)
    outcomes = read_outcomes([outcome_cells[row] for row in rows], lines, used["outcome"], options.spellings)
    calls = dict(zip(rows, zip(times, outcomes, strict=True), strict=True))
    return Log([_in_order(pair, [calls[row] for row in group]) for pair, group in groups.items()], used)


def _time_cells(table: Table, name: str) -> list[str]:
    """Spreadsheets often keep the date apart from the time of day."""
    cells = table.cells[name]
    dates = next((column for other, column in table.cells.items() if plain(other) == "date"), cells)
    if dates is cells or not re.match(r"\d\d?:\d\d", cells[0]):
        return cells
    return [f"{date} {clock}" for date, clock in zip(dates, cells, strict=True)]


def _rows_by_pair(table: Table, used: dict[str, str], options: LogOptions) -> dict[Pair, list[int]]:
    groups: dict[Pair, list[int]] = {}
    pairs = zip(_names(table, used.get("component")), _names(table, used.get("action")), strict=True)
    for row, pair in enumerate(pairs):
        groups.setdefault(pair, []).append(row)
    groups = dict(sorted(groups.items(), key=lambda group: (-len(group[1]), _label(group[0]))))
    chosen = {
        pair: rows
        for pair, rows in groups.items()
        if options.component in (None, pair[0]) and options.action in (None, pair[1])
    }
    if not chosen:
        asked = quoted(_label((options.component, options.action)))
        has = "no component or action column" if (None, None) in groups else _listed(groups)
        raise InputError(f"no call belongs to {asked}; the log has {has}")
    if len(chosen) > MAX_CIRCUITS:
        raise InputError(
            f"the log has {len(chosen):,} circuits, and {MAX_CIRCUITS} can be compared at once; "
            f"choose with --component and --action from {_listed(chosen)}"
        )
    return chosen


def _names(table: Table, column: str | None) -> list[str] | list[None]:
    if column is None or not any(cells := table.cells[column]):
        return [None] * len(table.lines)
    for name in dict.fromkeys(cells):
        if is_undecoded(name):
            fix = "give the file's encoding, as in --encoding cp1252"
            raise InputError(f"line {table.lines[cells.index(name)]}: {quoted(name)} is not UTF-8; {fix}")
    return cells


def _label(pair: Pair) -> str:
    return "/".join(name or "(none)" for name in pair if name is not None) or "All calls"


def _listed(groups: dict[Pair, list[int]]) -> str:
    names = [quoted(_label(pair)) for pair in itertools.islice(groups, 10)]
    return ", ".join(names) + (", ..." if len(groups) > len(names) else "")


def _in_order(pair: Pair, calls: list[tuple[float, Outcome]]) -> Calls:
    if calls[0][0] > calls[-1][0]:
        calls.reverse()  # In a newest-first export, calls with equal times are reversed too.
    calls.sort(key=lambda call: call[0])
    first = calls[0][0]
    times = [round(at - first, 6) for at, _ in calls]
    return Calls(_label(pair), times, [outcome for _, outcome in calls], *pair)
