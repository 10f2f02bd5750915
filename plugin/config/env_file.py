"""Reads `.env`. The file is shared with other programs, so only trouble with wanted variables is an error."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dotenv.parser import Binding, parse_stream

_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_REFERENCE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}|\$[A-Za-z_({]")
_UNDECODED = "\ufffd"


class SettingsError(ValueError):
    """A variable has a value that Tripgate cannot use."""


@dataclass(frozen=True)
class Variable:
    name: str  # As the user spelled it.
    value: str = field(repr=False)
    place: str = "the environment"

    def __str__(self) -> str:
        return f"{self.name} in {self.place}"


def read_env_file(
    path: Path, wanted: str, on_other: Callable[[str, str], None] | None = None
) -> list[Variable]:
    """The variables whose names match the pattern `wanted`, in any case, in the file's order.

    `on_other` gets the name and place of every other variable.
    """
    mention = re.compile(rf"(?<![A-Z0-9_])(?:{wanted})(?![A-Z0-9_])", re.IGNORECASE | re.ASCII)
    defined: dict[str, str] = {}
    found = []
    for line, binding in _bindings(_text(path, mention)):
        place = f"{path}, line {line}"
        if lost := _lost_name(binding, mention, wanted):
            raise SettingsError(
                f"{lost} in {place} cannot be read. Write {lost}=value on a line of its own, close every "
                "quote, and start comments with #."
            )
        if binding.key is None or binding.value is None:
            continue
        if mention.fullmatch(binding.key):
            variable = Variable(binding.key, binding.value, place)
            if not _is_quoted(binding, "'"):
                variable = _expanded(variable, {**defined, **os.environ})
            if _UNDECODED in variable.value:
                raise SettingsError(f"{variable} is not valid text. Save the file as UTF-8.")
            found.append(variable)
            defined[binding.key] = variable.value
        else:
            defined[binding.key] = binding.value
            if on_other:
                on_other(binding.key, place)
    return found


def _text(path: Path, mention: re.Pattern[str]) -> str:
    if path.is_dir():  # A common name for a virtual environment.
        return ""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _BY_MARK.items() if data.startswith(mark)), "utf-8")
    text = data.decode(encoding, errors="replace").replace("\ufeff", "")
    # Appending with another shell's >> leaves a file in two encodings, and decoding hides one part.
    in_any_encoding = data.replace(b"\0", b"").decode("latin-1")
    if len(mention.findall(in_any_encoding)) > len(mention.findall(text)):
        raise SettingsError(
            f"{path} mixes encodings, or is UTF-16 without a byte-order mark. Save it as UTF-8."
        )
    return re.sub(r"\r\n?", "\n", text).removesuffix("\x1a")


def _bindings(text: str) -> Iterator[tuple[int, Binding]]:
    for binding in parse_stream(io.StringIO(text)):
        source = binding.original.string
        blank_lines = source[: len(source) - len(source.lstrip())].count("\n")
        yield binding.original.line + blank_lines, binding


def _is_quoted(binding: Binding, *quotes: str) -> bool:
    return binding.original.string.partition("=")[2].lstrip().startswith(quotes)


def _lost_name(binding: Binding, mention: re.Pattern[str], wanted: str) -> str | None:
    """A wanted variable that this line was meant to set, and does not."""
    named = mention.search(binding.original.string if binding.error else binding.key or "")
    if named and (binding.value is None or named[0] != binding.key):
        return named[0]
    # Swallowed by an open quote, or appended with >> to a file whose last line had no end.
    start = r"\n\s*(?:export\s+)?" if _is_quoted(binding, "'", '"') else ""
    swallowed = re.search(rf"{start}({wanted})\s*=", binding.value or "")
    return swallowed[1] if swallowed else None


def _expanded(variable: Variable, known: Mapping[str, str]) -> Variable:
    def resolve(reference: re.Match[str]) -> str:
        name, default = reference.groups()
        if name is None:
            raise SettingsError(
                f"{variable} has a $. Write ${{NAME}} for another variable, or put the value in single quotes."
            )
        value = known.get(name) if default is None else known.get(name) or default
        if value is None:
            raise SettingsError(f"{variable} refers to {name}, which is not set")
        if name not in os.environ and "${" in value:
            raise SettingsError(f"{variable} refers to {name}, which refers to another variable in turn")
        return value

    return Variable(variable.name, _REFERENCE.sub(resolve, variable.value), variable.place)
