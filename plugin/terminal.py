"""Printing and failing in a terminal, for the CLI and the demos."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NoReturn

import typer
from rich.console import Console
from rich.text import Text

from tripgate.circuits.wording import printable

_WIDEST_PADDING = 40

console = Console(highlight=False, emoji=False)


def plain(text: object, style: str = "") -> Text:
    """Text that neither rich nor the terminal will interpret."""
    return Text(printable(str(text)), style)


def fail(message: object, status: int = 1) -> NoReturn:
    line = " ".join(filter(None, map(str.strip, str(message).splitlines())))
    typer.echo(f"Error: {plain(line).plain}", err=True)
    raise typer.Exit(status)


def say(text: Text | str = "") -> None:
    """Never wrapped or cut, so that names can be copied and piped."""
    console.print(plain(text) if isinstance(text, str) else text, soft_wrap=True)


def print_facts(*facts: tuple[str, object]) -> None:
    _print_columns([[plain(f"  {label}", "dim"), plain(value)] for label, value in facts if value])


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """A column that is empty in every row is left out."""
    titles = [title for title in (rows[0] if rows else ()) if any(row[title] for row in rows)]
    cells = [[row[title] or "-" for title in titles] for row in rows]
    body = [[cell if isinstance(cell, Text) else plain(cell) for cell in row] for row in cells]
    _print_columns([[plain(title, "bold") for title in titles], *body] if rows else [])


def _print_columns(rows: Sequence[Sequence[Text]]) -> None:
    widths = [_width(column) for column in zip(*rows, strict=True)]
    for *cells, last in rows:
        for cell, width in zip(cells, widths, strict=False):
            cell.pad_right(max(0, width - cell.cell_len))
        say(Text("  ").join([*cells, last]))


def _width(column: Iterable[Text]) -> int:
    """One very long name pushes only its own row out."""
    return max((cell.cell_len for cell in column if cell.cell_len <= _WIDEST_PADDING), default=0)
