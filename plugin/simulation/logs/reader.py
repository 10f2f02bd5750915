"""Reads a call log into the calls of each circuit in it."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.machine import Outcome
from tripgate.circuits.wording import printable
from tripgate.simulation.calls import BadCellError, Calls, InputError, Progress, no_progress, quoted
from tripgate.simulation.logs.columns import Columns, Layout, plain
from tripgate.simulation.logs.decoding import is_undecoded, read_text
from tripgate.simulation.logs.outcomes import holds_an_error, read_fault, read_outcomes
from tripgate.simulation.logs.tables import Table, read_table
from tripgate.simulation.logs.timing import read_timing

MAX_CIRCUITS = 20
# Past either limit, it is more likely the column that is misread.
MAX_BAD_ROWS = 10
MAX_BAD_SHARE = 0.1

Pair = tuple[str | None, str | None]


@dataclass(frozen=True, slots=True)
class LogOptions:
    columns: Columns = field(default_factory=Columns)
    time_format: str | None = None
    encoding: str | None = None
    spellings: Mapping[str, Outcome] = field(default_factory=dict)
    component: str | None = None
    action: str | None = None
    duration_unit: str | None = None


@dataclass(frozen=True, slots=True)
class Log:
    circuits: list[Calls]  # The busiest first.
    columns: dict[str, str]  # The column that each role was read from.
    export: str | None = None  # The tool that wrote it.
    doubts: list[str] = field(default_factory=list)  # What was guessed, or left out.

    def warnings(self) -> list[str]:
        """Names are exact, in a log as in a gate, but a near miss is more often a slip than a circuit."""
        first_spelling: dict[str, str] = {}
        unnamed = [
            f"the calls under {quoted(calls.name)} lack a name, so they are replayed apart from the rest"
            for calls in self.circuits
            if "" in (calls.component, calls.action)
        ]
        return (
            self.doubts
            + unnamed
            + [
                f"{quoted(first)} and {quoted(calls.name)} look alike but are separate circuits; "
                "spell them the same to replay them together"
                for calls in self.circuits
                if (first := first_spelling.setdefault(plain(calls.name), calls.name)) != calls.name
            ]
        )


def read_log(path: Path, options: LogOptions | None = None, progress: Progress = no_progress) -> Log:
    try:
        return _read(path, options or LogOptions(), progress)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


def _read(path: Path, options: LogOptions, progress: Progress) -> Log:
    # Splitting the text is about half of the work.
    text = read_text(path, options.encoding)
    table, layout = read_table(text, options.columns, lambda share: progress(share / 2))
    used, export = layout.columns, layout.export
    doubts = [
        f"the {role} is guessed to be the nested key {quoted(name)}; confirm or change it with --{role}-column"
        for role, name in layout.guessed.items()
    ]
    groups = _rows_by_pair(table, used, _model_calls(table, used, doubts), options)
    # Rows that were not asked for are not read, so they cannot be in the way.
    table.keep(list(itertools.chain.from_iterable(groups.values())))
    pairs = [pair for pair, group in groups.items() for _ in group]
    left_out: list[BadCellError] = []
    # Even a short log may lose one row, if the good ones outnumber it.
    allowed = min(MAX_BAD_ROWS, max(1, MAX_BAD_SHARE * len(pairs))) if len(pairs) > 2 else 0
    while True:
        try:
            outcomes, faults = _endings(table, layout, options.spellings)
            starts, durations = read_timing(
                table,
                used,
                options.time_format,
                options.duration_unit,
                bool(options.columns.duration),
                doubts,
            )
            break
        except BadCellError as error:
            left_out.append(error)
            if len(left_out) > allowed:
                raise left_out[0] from None
            table.keep([row for row in range(len(pairs)) if row != error.row])
            del pairs[error.row]
    doubts += [f"left out the call on {error}" for error in left_out]
    progress(0.8)
    callers = table.cells[used["caller"]] if "caller" in used else None
    circuits, first = [], 0
    for pair, count in Counter(pairs).items():
        rows = _in_order(range(first, first := first + count), starts)
        circuits.append(
            Calls(
                _label(pair),
                [round(starts[row] - starts[rows[0]], 6) for row in rows],
                [outcomes[row] for row in rows],
                *pair,
                durations=durations and [durations[row] for row in rows],
                callers=callers and [callers[row] for row in rows],
                faults={index: faults[row] for index, row in enumerate(rows) if row in faults},
            )
        )
    causes = {"cause": ", ".join(layout.causes)} if layout.causes else {}
    return Log(circuits, used | causes, export.name if export else None, doubts)


def _model_calls(table: Table, used: dict[str, str], doubts: list[str]) -> Sequence[int]:
    """An export also has rows that did not reach a model, whose successes would hide an outage."""
    every = range(len(table.lines))
    if "type" in used:
        rows = [row for row, cell in enumerate(table.cells[used["type"]]) if cell.upper() == "GENERATION"]
        others = "not of type GENERATION"
    elif "cached" in used:
        rows = [row for row, cell in enumerate(table.cells[used["cached"]]) if cell.lower() != "true"]
        others = "answered from the cache"
    else:
        return every
    if not rows:
        raise InputError(f"every row is {others}; export calls that reached a model")
    if len(rows) < len(every):
        doubts.append(f"left out {len(every) - len(rows):,} of {len(every):,} rows as {others}")
    return rows


def _endings(
    table: Table, layout: Layout, spellings: Mapping[str, Outcome]
) -> tuple[list[Outcome], dict[int, Fault]]:
    column, words = layout.columns["outcome"], layout.export.outcomes if layout.export else {}
    cells, causes = table.cells[column], [table.cells[name] for name in layout.causes]
    outcomes = read_outcomes(cells, table.lines, column, spellings, words)
    # A no-op has a good HTTP status, so there the error decides.
    for name, cause in zip(layout.causes, causes, strict=True):
        errors = {cell for cell in set(cause) if holds_an_error(cell, name)}
        for row, cell in enumerate(cause):
            if cell in errors and outcomes[row] == "good" and cells[row].isdecimal() and len(cells[row]) == 3:
                outcomes[row] = "failed"
    faults = {}
    for row in [row for row, outcome in enumerate(outcomes) if outcome == "failed"]:
        said = " ".join([*(cause[row] for cause in causes), words.get(cells[row], cells[row])])
        if not (fault := read_fault(said.strip())):
            continue
        if fault.kind == "failed":
            faults[row] = fault
        elif layout.export and cells[row].casefold() not in spellings:
            outcomes[row] = "neutral"  # A tool calls a bad request an error too. The gate does not count it.
    return outcomes, faults


def _rows_by_pair(
    table: Table, used: dict[str, str], rows: Sequence[int], options: LogOptions
) -> dict[Pair, list[int]]:
    groups: dict[Pair, list[int]] = {}
    components, actions = _names(table, used.get("component")), _names(table, used.get("action"))
    for row in rows:
        groups.setdefault((components[row], actions[row]), []).append(row)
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


def _in_order(rows: range, starts: list[float]) -> list[int]:
    # In a newest-first export, calls with equal times are reversed too.
    return sorted(rows[::-1] if starts[rows[0]] > starts[rows[-1]] else rows, key=starts.__getitem__)
