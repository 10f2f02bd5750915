"""Splits CSV or JSON Lines into the columns that may be needed, as text."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from tripgate.simulation.calls import PROGRESS_EVERY, InputError, Progress, quoted
from tripgate.simulation.logs.columns import Columns, Layout, plain

MAX_CALLS = 1_000_000

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
# Atomic, because before Python 3.11.5 a possessive group keeps part of a repeat that failed.
_BETWEEN_RECORDS = re.compile(r"(?:(?>[\s,\[\]\x1e]+|(?:#|//)[^\n]*))*+")


@dataclass(slots=True)
class Table:
    names: list[str] = field(default_factory=list)  # Of every column, for messages.
    lines: list[int] = field(default_factory=list)
    cells: dict[str, list[str]] = field(default_factory=dict)
    delimiter: str | None = None

    def start_row(self, line: int) -> None:
        if len(self.lines) == MAX_CALLS:
            raise InputError(f"line {line}: a log may have {MAX_CALLS:,} calls; split it by day or by action")
        self.lines.append(line)

    def keep(self, rows: list[int]) -> None:
        """Only these rows, in this order."""
        self.lines = [self.lines[row] for row in rows]
        self.cells = {name: [cells[row] for row in rows] for name, cells in self.cells.items()}


def read_table(text: str, columns: Columns, progress: Progress) -> tuple[Table, Layout]:
    if not text.strip():
        raise InputError("the file is empty; it needs a time and an outcome for each call")
    table = (_read_json if _is_json(text) else _read_csv)(text, columns, progress)
    if not table.lines and not table.names:
        raise InputError("the file has no calls")
    layout = columns.layout(table.cells, table.names)
    if not table.lines:
        raise InputError("the file has a header but no calls")
    return table, layout


def _is_json(text: str) -> bool:
    """By content, not by the file's name. A log cut off in its first line still counts."""
    lines = text[:100_000].split("\n")[:_TITLE_LINES]
    objects = sum(line.startswith('{"') for line in lines)
    return text.startswith("{", _skip(text, 0)) or 2 * objects >= len(lines)


def _read_csv(text: str, columns: Columns, progress: Progress) -> Table:
    stream = io.StringIO(text)
    header_line, delimiter, header = _find_header(list(itertools.islice(stream, _TITLE_LINES)), columns)
    table = Table([name for name in header if name], delimiter=delimiter)
    needed = {index: name for index, name in enumerate(header) if columns.roles(name)}
    extras = {name: index for index, name in enumerate(header) if columns.wants(name)}
    kept = {index: name for name, index in extras.items()} | needed
    if {"time", "outcome"} - {role for name in kept.values() for role in columns.roles(name)}:
        table.cells = {name: [] for name in kept.values()}
        return table
    for index, name in kept.items():
        if index in needed and any(plain(name) == plain(other) for other in table.cells):
            raise InputError(f"line {header_line}: two columns are named {quoted(name)}; rename one")
        table.cells[name] = []
    stream.seek(0)
    for line, row in _rows(itertools.islice(stream, header_line, None), delimiter, header_line + 1):
        if not any(row) or row == header or (row[0].startswith("#") and not any(row[1:])):
            continue
        if (not table.lines or _TOTAL.fullmatch(row[0])) and _holds_no_call(row, needed):
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"line {line} has {len(row)} values, ending in {quoted(row[-1])}, but the header has "
                f"{len(header)}; put quotes around values that contain {quoted(delimiter)}"
            )
        table.start_row(line)
        for index, name in kept.items():
            table.cells[name].append(sys.intern(row[index]) if index < len(row) else "")
        if not len(table.lines) % PROGRESS_EVERY:
            progress(stream.tell() / len(text))
    return table


def _holds_no_call(row: list[str], kept: dict[int, str]) -> bool:
    """True of a spreadsheet's row of units or of totals."""
    return not any(row[index] and not _TOTAL.fullmatch(row[index]) for index in kept if index < len(row))


def _rows(lines: Iterator[str], delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    # An unclosed quote would swallow the rest of the file unnoticed, so an empty line is put last to see.
    reader = csv.reader(itertools.chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    usual_limit = csv.field_size_limit(2**31 - 1)  # A prompt in an unused column can be long.
    line = last_line = first_line
    row: list[str] = []
    try:
        for following in reader:
            if row:
                yield last_line, [cell.strip() for cell in row]
            row, last_line, line = following, line, first_line + reader.line_num
    finally:
        csv.field_size_limit(usual_limit)
    if row:
        raise InputError(f'line {last_line}: a quote is never closed; close it, or write it as ""')


def _find_header(lines: list[str], columns: Columns) -> tuple[int, str, list[str]]:
    """The first line that names a time and an outcome, or else the one that comes closest."""
    best: tuple[int, str, list[str]] = (1, ",", [])
    best_fit = (-1, False, False)
    for (number, line), delimiter in itertools.product(enumerate(lines, 1), _DELIMITERS):
        cells = next(csv.reader([line[:100_000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
        names = [cell.strip() for cell in cells]
        roles = {role for name in names for role in columns.roles(name)} & {"time", "outcome"}
        # Spaces come last, because a title such as "Outcome by time" splits on them too.
        fit = (len(roles), len(names) > 1 and delimiter != " ", any(names))
        if fit > best_fit:
            best, best_fit = (number, delimiter, names), fit
    return best


def _read_json(text: str, columns: Columns, progress: Progress) -> Table:
    table = Table()
    spellings: dict[str, str] = {}

    @functools.cache
    def column_for(name: str) -> list[str] | None:
        table.names.append(name)
        if not columns.wants(name):
            return None
        spelling = spellings.setdefault(plain(name), name) if columns.roles(name) else name
        return table.cells.setdefault(spelling, [])

    for line, position, record in _calls(text, columns):
        row = len(table.lines)
        table.start_row(line)
        for name, value in _flattened(record):
            if (column := column_for(name)) is None:
                continue
            if len(column) <= row:
                column.extend([""] * (row - len(column)))
                column.append(sys.intern(value))
            elif column[row] != value:
                both = f"{quoted(column[row])} and {quoted(value)}"
                raise InputError(f"line {line}: {quoted(name)} is both {both}; keep one")
        if not row % PROGRESS_EVERY:
            progress(position / len(text))
    for column in table.cells.values():
        column.extend([""] * (len(table.lines) - len(column)))
    return table


def _calls(text: str, columns: Columns) -> Iterator[tuple[int, int, tuple[Any, ...]]]:
    """An API answers with pages, which have their calls under `data` and no time of their own."""
    for line, position, record in _records(text):
        page = next((value for key, value in record if key == "data" and isinstance(value, list)), None)
        if page is None or any("time" in columns.roles(key) for key, _ in record):
            yield line, position, record
        elif all(isinstance(call, tuple) for call in page):
            yield from ((line, position, call) for call in page)
        else:
            raise InputError(f"line {line}: 'data' must be a list of objects, one for each call")


def _records(text: str) -> Iterator[tuple[int, int, tuple[Any, ...]]]:
    """Objects one after another, whether on a line each, indented or in an array."""
    # Numbers stay text, to be read as a CSV's are. Objects stay pairs, so that a repeated key shows.
    decoder = json.JSONDecoder(
        object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str, strict=False
    )
    line, counted, position = 1, 0, _skip(text, 0)
    while position < len(text):
        line, counted = line + text.count("\n", counted, position), position
        cause = ""
        try:
            record, end = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            record, cause = None, f" (see line {error.lineno}, column {error.colno})"
        except RecursionError:
            record = None
        if not isinstance(record, tuple):
            found = quoted(text[position : position + 100].partition("\n")[0])
            raise InputError(
                f"line {line}: {found} is not a complete JSON object{cause}; repair or delete it"
            )
        yield line, position, record
        position = _skip(text, end)


def _skip(text: str, position: int) -> int:
    between = _BETWEEN_RECORDS.match(text, position)
    return between.end() if between else position


def _flattened(pairs: tuple[Any, ...], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    for key, value in pairs:
        if isinstance(value, str):
            yield prefix + key, value.strip()
        elif isinstance(value, bool):
            yield prefix + key, "true" if value else "false"
        elif not value:
            yield prefix + key, ""
        elif isinstance(value, tuple):
            yield prefix + key, "{...}"  # An error is often an object.
            if depth < 4:
                yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, "[...]"
