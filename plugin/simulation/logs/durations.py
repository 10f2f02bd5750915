"""How long each call took. A call whose cell cannot be read takes no time, and the others keep theirs."""

from __future__ import annotations

import re
from collections.abc import Callable

from tripgate.simulation.calls import BadCellError, InputError, quoted
from tripgate.simulation.logs.times import is_a_number, read_numbers

_NAMES = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us \u03bcs microsecond microseconds",
    1e-3: "ms msec msecs millis millisecond milliseconds",
    1: "s sec secs second seconds",
    60: "m min mins minute minutes",
    3600: "h hr hrs hour hours",
}
_SECONDS = {name: size for size, names in _NAMES.items() for name in names.split()}
_MISSING = {"", "-", "\\n", "n/a", "na", "nan", "none", "null"}
_UNIT = "|".join(sorted(_SECONDS, key=len, reverse=True))
_WITH_UNIT = re.compile(rf"([^a-z]+?) ?({_UNIT})")
_PART = re.compile(rf"(\d{{1,9}}(?:\.\d{{1,9}})?) ?({_UNIT}) ?")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:\.\d{1,9})?)")
_LONGEST_CELL = 60
_CLOCK_SLACK = 1.0  # An end may be rounded down to the second.
_MOST_REREADS = 10

Durations = tuple[list[float], list[str]]  # In seconds, and what is wrong with each cell that was left out.


def read_durations(cells: list[str], lines: list[int], unit: str, semicolons: bool) -> Durations:
    """`unit` is for the cells that name none."""
    parts = {cell: _number_and_size(cell.casefold(), unit) for cell in set(cells)}
    numbers, problems = [], {}
    for row, cell in enumerate(cells):
        if isinstance(part := parts[cell], str):
            problems[row] = f"line {lines[row]}: {quoted(cell)} {part}"
        numbers.append("0" if isinstance(part, str) else part[0])
    sizes = [0 if isinstance(part := parts[cell], str) else part[1] for cell in cells]
    values = _without_bad_cells(
        numbers, ["0"] * len(cells), problems, lambda it: read_numbers(it, lines, semicolons)
    )
    durations = [round(value * size, 9) for value, size in zip(values, sizes, strict=True)]
    return _checked(durations, problems)


def until_ends(
    starts: list[str],
    ends: list[str],
    times: list[float],
    lines: list[int],
    read_times: Callable[[list[str]], list[float]],
) -> Durations:
    """`times` is what `read_times` made of `starts`. A call that never ended takes no time."""
    problems: dict[int, str] = {}
    filled = [end or start for start, end in zip(starts, ends, strict=True)]
    durations = []
    for row, end in enumerate(_without_bad_cells(filled, starts, problems, read_times)):
        if end - times[row] < -_CLOCK_SLACK:
            problems[row] = f"line {lines[row]}: the call ends before it starts"
        durations.append(max(0.0, round(end - times[row], 6)))
    return _checked(durations, problems)


def _number_and_size(cell: str, unit: str) -> tuple[str, float] | str:
    """The cell's number as it is written and the seconds in its unit, or else what is wrong with it."""
    if cell in _MISSING:
        return "0", 0
    if cell.startswith("-"):
        return "is less than no time"
    if is_a_number(cell):
        return (cell, _SECONDS[unit]) if unit else "has no unit; give --duration-unit s or ms"
    if len(cell) <= _LONGEST_CELL:
        if (found := _WITH_UNIT.fullmatch(cell)) and is_a_number(found[1]):
            return found[1], _SECONDS[found[2]]
        if found := _CLOCK.fullmatch(cell):
            return "1", 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
        if not _PART.sub("", cell.removeprefix("pt")):  # "1m30s", or ISO's "PT1M30S".
            return "1", sum(float(count) * _SECONDS[name] for count, name in _PART.findall(cell))
    return "is not a number"


def _without_bad_cells(
    cells: list[str], instead: list[str], problems: dict[int, str], read: Callable[[list[str]], list[float]]
) -> list[float]:
    """A column's form is settled for all its cells together, so it is read again after each bad one."""
    for _ in range(_MOST_REREADS):
        try:
            return read(cells)
        except BadCellError as error:
            problems[error.row] = str(error)
            cells[error.row] = instead[error.row]
    return read(cells)


def _checked(durations: list[float], problems: dict[int, str]) -> Durations:
    in_order = [problems[row] for row in sorted(problems)]
    if problems and not any(durations):
        raise InputError(in_order[0])
    return durations, in_order
