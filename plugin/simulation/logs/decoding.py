"""Turns a log file into text, however it was saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from tripgate.simulation.calls import InputError, quoted

MAX_BYTES = 200_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECORATION = re.compile(r"\x1b\[[\d;]*m|^```\w*$", re.MULTILINE)  # From a terminal or a chat.
_NOT_TEXT = {
    b"\x1f\x8b": "is compressed; unpack it first",
    b"PK\x03\x04": "is a workbook or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "is a workbook; save it as CSV",
    b"PAR1": "is a Parquet file; export it as CSV",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    """Bytes that are not UTF-8 come back as surrogates, since they matter only in a column that is used."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is over {MAX_BYTES / 1e6:g} MB; drop the columns that are not needed")
    for start, problem in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"the file {problem}")
    encoding = _marked_encoding(data) or encoding or _unmarked_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except LookupError:
        raise InputError(f"there is no encoding {quoted(encoding)}; try --encoding cp1252") from None
    except UnicodeError:
        raise InputError(f"the file is not valid {encoding}; save it as UTF-8, or give --encoding") from None
    # Joined files have a mark in the middle, and old DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    return _DECORATION.sub("", text) if "\x1b" in text or "```" in text else text


def is_undecoded(text: str) -> bool:
    return any("\ud800" <= char <= "\udfff" for char in text)


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_encoding(data: bytes) -> str:
    head = data[:200]
    if head.count(0) <= len(head) // 4:
        return "utf-8"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
