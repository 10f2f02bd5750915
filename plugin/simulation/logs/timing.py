"""When each call of a log began, and how long it took."""

from __future__ import annotations

import re

from tripgate.simulation.calls import InputError, quoted
from tripgate.simulation.logs.columns import ENDS, TIME_UNITS, duration_unit, plain, plain_leaf
from tripgate.simulation.logs.durations import read_durations, until_ends
from tripgate.simulation.logs.tables import Table
from tripgate.simulation.logs.times import read_times

_UNITS = ("s", "ms", "us", "ns")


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

    def read(cells: list[str]) -> list[float]:
        return read_times(cells, table.lines, time_format, TIME_UNITS.get(name, ""), semicolons)

    times = read(_time_cells(table, used["time"]))
    role = "end" if "end" in used else "duration"
    if role not in used:
        return times, None
    try:
        if role == "end":
            starts, ends = _time_cells(table, used["time"]), _time_cells(table, used["end"])
            durations, problems = until_ends(starts, ends, times, table.lines, read)
        else:
            unit = unit or duration_unit(used[role])
            durations, problems = read_durations(table.cells[used[role]], table.lines, unit, semicolons)
    except InputError as error:
        problem = f"cannot read durations from {quoted(used.pop(role))}: {error}"
        if asked_for:
            raise InputError(problem) from None
        doubts.append(f"{problem}. Calls take no time in this replay")
        return times, None
    if problems:
        doubts.append(
            f"{len(problems):,} of {len(times):,} calls take no time in this replay, as their "
            f"{quoted(used[role])} cannot be read. The first is on {problems[0]}"
        )
    if role == "duration" and name.startswith((*ENDS, "loggedat")):
        times = [end - took for end, took in zip(times, durations, strict=True)]
    return times, durations


def _time_cells(table: Table, name: str) -> list[str]:
    """Spreadsheets often keep the date apart from the time of day."""
    cells = table.cells[name]
    dates = next((column for other, column in table.cells.items() if plain(other) == "date"), cells)
    if dates is cells or not re.match(r"\d\d?:\d\d", cells[0]):
        return cells
    return [f"{date} {clock}" for date, clock in zip(dates, cells, strict=True)]
