"""Reads a column of times as seconds. Its form is settled for the whole column, never value by value."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from datetime import UTC, datetime

from tripgate.circuits.wording import printable
from tripgate.simulation.calls import BadCellError, InputError, quoted

UNIT_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "excel": 86400}

_NUMBER = re.compile(r"[+-]?\d[\d.,'\u2019_\s]*(?:[eE][+-]?\d{1,2})?|\.\d+")
_PLAIN_NUMBER = re.compile(r"\d{1,20}(?:\.\d{1,19})?")
_GROUPING = re.compile(r"['\u2019_\s]")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ROUNDED = re.compile(r"\d[.,]?\d{0,5}E\+\d\d")  # How a spreadsheet saves a long number, digits lost.
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/.-] ?(\d\d?)[/.-] ?(\d{4}|\d\d)\b")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}")
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAMED_MONTH = re.compile(
    r"(?:[a-z]+,? )??(?:(\d\d?)[ /-]([a-z]{3,9})|([a-z]{3,9})\.? (\d\d?))\.?,?[ /-](\d{4}|\d\d)\b", re.I
)
_CLOCK = re.compile(
    r"[T,:_ ]*(?:at )?(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([ap]m)? ?(Z|UTC|GMT)? ?([+-]\d\d(?::?\d\d)?)?",
    re.I,
)
_EXAMPLE = "2026-03-01T12:00:00Z"


def read_times(
    cells: list[str], lines: list[int], time_format: str | None, unit: str, semicolons: bool
) -> list[float]:
    """`unit` is what the column's name says. `semicolons` marks a file in which a point may group digits."""
    column = _Column(cells, lines)
    if "" in cells:
        raise column.bad_cell(cells.index(""), "is no time; fill it in, or delete the line")
    if time_format and time_format not in UNIT_SECONDS:
        if "%" not in time_format:
            units = ", ".join(UNIT_SECONDS)
            raise InputError(f"--time-format must be one of {units}, or a pattern such as '%d/%m/%Y %H:%M'")
        return column.dates(lambda cell: datetime.strptime(cell, time_format), printable(time_format))
    if time_format or (_NUMBER.fullmatch(cells[0]) and not _DOTTED_DATE.fullmatch(cells[0])):
        numbers = column.numbers(point_may_group=semicolons and not time_format)
        return column.scaled(numbers, time_format or unit)
    day_first = column.day_first()
    return column.dates(lambda cell: _date(cell, day_first), f"{_EXAMPLE}, or give --time-format")


def read_numbers(cells: list[str], lines: list[int], semicolons: bool) -> list[float]:
    return _Column(cells, lines).numbers(point_may_group=semicolons)


def is_a_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


class _Column:
    def __init__(self, cells: list[str], lines: list[int]) -> None:
        self.cells, self.lines = cells, lines

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"line {self.lines[index]}: {quoted(self.cells[index])} {problem}")

    def bad_cell(self, index: int, problem: str) -> BadCellError:
        return BadCellError(str(self.error(index, problem)), index)

    def numbers(self, point_may_group: bool) -> list[float]:
        if not point_may_group and all(map(_PLAIN_NUMBER.fullmatch, self.cells)):
            return list(map(float, self.cells))
        decimal = self._decimal_mark(point_may_group)
        group = "," if decimal == "." else "."
        well_formed = re.compile(rf"[+-]?(\d*|\d+(\{group}\d\d\d?)*\{group}\d{{3}})(\{decimal}\d*)?([eE].+)?")
        numbers = []
        for index, cell in enumerate(self.cells):
            digits = _GROUPING.sub("", cell)
            if not _NUMBER.fullmatch(cell) or not well_formed.fullmatch(digits) or len(digits) > 40:
                raise self.bad_cell(index, "is not a number like the others; write them all one way")
            if _ROUNDED.fullmatch(cell):
                raise self.error(index, "was rounded by a spreadsheet; export it with every digit")
            numbers.append(float(digits.replace(group, "").replace(decimal, ".")))
        return numbers

    def _decimal_mark(self, point_may_group: bool) -> str:
        unsure = None
        for index, cell in enumerate(self.cells):
            if _EITHER_WAY.fullmatch(cell):
                if unsure is None and ("," in cell or point_may_group):
                    unsure = index
            elif marks := re.findall("[.,]", cell):
                last: str = marks[-1]
                return last if marks.count(last) == 1 else {".": ",", ",": "."}[last]
        if unsure is not None:
            fix = "write numbers as 1234.5, and for times give --time-format s"
            raise self.error(unsure, f"could have decimals or thousands; {fix}")
        return "."

    def scaled(self, numbers: list[float], unit: str) -> list[float]:
        if not unit:
            unit, low, high = _epoch_unit(numbers[0]), min(numbers), max(numbers)
            if 36_526 <= low <= high <= 73_051:  # This century, in days.
                raise self.error(0, "could be a spreadsheet's date or seconds; give --time-format excel or s")
            if low >= 1e8:
                odd = next((i for i, number in enumerate(numbers) if _epoch_unit(number) != unit), None)
            else:
                odd = numbers.index(high if numbers[0] < 1e8 else low) if high >= 1e8 else None
            if odd is not None:
                raise self.error(odd, f"is not in the unit of {quoted(self.cells[0])}; use one for all times")
            if 1.9e13 < low <= high < 2.1e13:
                raise self.error(0, "looks like a date; give --time-format %Y%m%d%H%M%S")
        return [number * UNIT_SECONDS[unit] for number in numbers]

    def day_first(self) -> bool:
        dates = [(i, found) for i, cell in enumerate(self.cells) if (found := _DAY_AND_MONTH.match(cell))]
        for _, found in dates:
            if max(int(found[1]), int(found[2])) > 12:
                return int(found[1]) > 12
        if all("." in found[0] for _, found in dates):
            return True
        # Only the gaps between calls matter, so a log of one day reads the same either way.
        if len({found[0] for _, found in dates}) > 1 or len(dates) < len(self.cells):
            fix = "write it as 2026-03-01, or give a pattern such as --time-format '%d/%m/%Y %H:%M:%S'"
            raise self.error(dates[0][0], f"could have the day or the month first; {fix}")
        return True

    def dates(self, parse: Callable[[str], datetime], expected: str) -> list[float]:
        seconds, zoned = [], None
        for index, cell in enumerate(self.cells):
            try:
                moment = parse(cell)
            except (ValueError, re.error):
                raise self.bad_cell(index, f"is not a date and time; write it like {expected}") from None
            if zoned is None:
                zoned = moment.tzinfo is not None
            if zoned != (moment.tzinfo is not None):
                first = quoted(self.cells[0])
                raise self.error(index, f"and {first} do not both have a time zone; give all times one")
            seconds.append((moment if zoned else moment.replace(tzinfo=UTC)).timestamp())
        return seconds


def _epoch_unit(number: float) -> str:
    """Since 1973, the size of a Unix time gives its unit away."""
    return "s" if number < 1e11 else "ms" if number < 1e14 else "us" if number < 1e17 else "ns"


def _date(cell: str, day_first: bool) -> datetime:
    if len(cell) > len("2026-03-01"):  # A date alone would put a day's calls in one instant.
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(cell)
    cell = " ".join(cell.split())
    if found := _YEAR_FIRST.match(cell):
        year, month, day = map(int, found.groups())
    elif found := _DAY_AND_MONTH.match(cell):
        first, second, year = map(int, found.groups())
        day, month = (first, second) if day_first else (second, first)
    elif found := _NAMED_MONTH.match(cell):
        day, year = int(found[1] or found[4]), int(found[5])
        month = _MONTHS.index((found[2] or found[3])[:3].lower()) + 1
    if not found or not (clock := _CLOCK.fullmatch(cell, found.end())):
        raise ValueError(cell)
    hour, minute, second_text, fraction, half, utc, offset = clock.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    date = f"{year + 2000 if year < 100 else year:04}-{month:02}-{day:02}"
    zone = offset or ("Z" if utc else "")
    return datetime.fromisoformat(f"{date}T{hours:02}:{minute}:{second_text or '00'}{fraction}{zone}")
