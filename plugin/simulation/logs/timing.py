"""When each call of a log began, and how long it took."""

from __future__ import annotations

import re

from tripgate.simulation.calls import InputError, quoted
from tripgate.simulation.logs.columns import ENDS, TIME_UNITS, duration_unit, plain, plain_leaf
from tripgate.simulation.logs.tables import Table
from tripgate.simulation.logs.times import read_durations, read_times

_UNITS = ("s", "ms", "us", "ns")
_CLOCK_SLACK = 1.0  # An end may be rounded down to the second.


def read_timing(
    table: Table,
    used: dict[str, str],
    time_format: str | None,
    unit: str | None,
    asked_for: bool,
    doubts: list[str],
) -> tuple[list[float], list[float] | None]:
    """Durations that the user did not ask for and that cannot be read become a doubt, and leave `used`."""
    if unit is not None and unit not in _UNITS:
        raise InputError(f"--duration-unit must be one of {', '.join(_UNITS)}")
    name, semicolons = plain_leaf(used["time"]), table.delimiter == ";"
    form = time_format, TIME_UNITS.get(name, ""), semicolons
    times = read_times(_time_cells(table, used["time"]), table.lines, *form)
    role = "end" if "end" in used else "duration"
    if role not in used:
        return times, None
    try:
        if role == "end":
            pairs = zip(_time_cells(table, used["end"]), _time_cells(table, used["time"]), strict=True)
            ends = read_times([end or start for end, start in pairs], table.lines, *form)
            return times, _until(ends, times, table.lines)
        if not (unit := unit or duration_unit(used[role])):
            raise InputError("its name has no unit; give --duration-unit s or ms")
        durations = read_durations(table.cells[used[role]], table.lines, unit, semicolons)
    except InputError as error:
        problem = f"cannot read durations from {quoted(used.pop(role))}: {error}"
        if asked_for:
            raise InputError(problem) from None
        doubts.append(f"{problem}. Calls take no time in this replay")
        return times, None
    if name.startswith((*ENDS, "loggedat")):
        times = [end - took for end, took in zip(times, durations, strict=True)]
    return times, durations


def _until(ends: list[float], starts: list[float], lines: list[int]) -> list[float]:
    durations = [end - start for end, start in zip(ends, starts, strict=True)]
    if (least := min(durations)) < -_CLOCK_SLACK:
        raise InputError(f"line {lines[durations.index(least)]}: the call ends before it starts")
    return [max(0.0, round(took, 6)) for took in durations]


def _time_cells(table: Table, name: str) -> list[str]:
    """Spreadsheets often keep the date apart from the time of day."""
    cells = table.cells[name]
    dates = next((column for other, column in table.cells.items() if plain(other) == "date"), cells)
    if dates is cells or not re.match(r"\d\d?:\d\d", cells[0]):
        return cells
    return [f"{date} {clock}" for date, clock in zip(dates, cells, strict=True)]
