"""Reads the many ways in which logs say how a call ended."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import replace

from tripgate.circuits.faults import fault
from tripgate.circuits.faults.class_names import NAME_ALONE
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.responses import sort_text
from tripgate.circuits.faults.retry_after import find_retry_after
from tripgate.circuits.machine import Outcome
from tripgate.simulation.calls import BadCellError, InputError, quoted
from tripgate.simulation.logs.columns import ERROR_TEXT, TRUE_IS_FAILED, TRUE_IS_GOOD, plain, plain_leaf

_SPELLINGS: dict[Outcome, str] = {
    "good": "good ok okay success successful succeed succeeded usable pass passed completed complete done",
    "failed": "failed fail failure bad error errored err exception noop miss missed empty unusable timeout "
    "timedout overloaded unavailable ratelimit ratelimited",
    "neutral": "neutral refused refusal contentfilter filtered cancelled canceled badrequest skipped "
    "pending queued processing running inprogress",
}
_WORDS = {word: outcome for outcome, words in _SPELLINGS.items() for word in words.split()}
_TRUE = {"true", "t", "yes", "y", "1", "on", "wahr", "vrai", "verdadero"}
_FALSE = {"false", "f", "no", "n", "0", "off", "falsch", "faux", "falso"}
_NO_ERROR = {"", "none", "null", "nil", "na", "nan"}
_STATUS = re.compile(r"(?:^|\b(?:status|code|http|error)\W{1,3})([45]\d\d)(?![\w-])", re.IGNORECASE)
_TROUBLE = {
    fault.RATE_LIMITED: re.compile("ratelimit|toomanyrequests|throttl"),
    fault.OVERLOADED: re.compile("overloaded|unavailable"),
    fault.TIMEOUT: re.compile("timeout|timedout"),
    fault.UNREACHABLE: re.compile("connect(?:ion)?(?:error|reset|refused)|unreachable"),
    fault.SERVER_ERROR: re.compile("servererror|badgateway"),
}
_LONGEST_CAUSE = 2000


def read_outcomes(
    cells: list[str], lines: list[int], column: str, given: Mapping[str, Outcome], words: Mapping[str, str]
) -> list[Outcome]:
    """`given` holds the user's own spellings, which come before an export's `words` and the usual ones."""
    own = {value.strip().casefold(): outcome for value, outcome in given.items()}
    meanings: dict[str, Outcome] = {}
    for row, cell in enumerate(cells):
        if cell in meanings:
            continue
        meaning = own.get(cell.casefold()) or _meaning(words.get(cell.casefold(), cell), plain_leaf(column))
        if meaning is None:
            problem = f"{quoted(cell)} is not a known outcome" if cell else "there is no value"
            message = (
                f"line {lines[row]}: in column {quoted(column)}, {problem}; write good, failed or neutral, "
                f"or say what it means with --good, --failed or --neutral, as in --failed {quoted(cell)}"
            )
            # A word that recurs may be how this log spells its failures.
            raise InputError(message) if cell and cells.count(cell) > 1 else BadCellError(message, row)
        meanings[cell] = meaning
    return [meanings[cell] for cell in cells]


def holds_an_error(cell: str, column: str) -> bool:
    return plain_leaf(column) in ERROR_TEXT and _meaning(cell, plain_leaf(column)) == "failed"


@functools.lru_cache(maxsize=4096)
def read_fault(cause: str) -> Fault | None:
    """What the gate would make of a failure, from the status, class or message that a log kept of it."""
    cause = cause[:_LONGEST_CAUSE]
    status = _STATUS.search(cause)
    named = (NAME_ALONE.get(word) for word in re.findall(r"\w+", cause))
    worded = (each for each, pattern in _TROUBLE.items() if pattern.search(plain(cause)))
    found = sort_text(cause, int(status[1]) if status else None) or next(filter(None, named), None)
    found = found or next(worded, None)
    return found and replace(found, retry_after=find_retry_after({}, None, cause, None))


def _meaning(cell: str, column: str) -> Outcome | None:
    number = re.fullmatch(r"(-?\d+)(?:[.,]0+)?", cell)
    word = number[1] if number else plain(cell)
    if word in _TRUE or word in _FALSE:
        if column in TRUE_IS_GOOD:
            return "good" if word in _TRUE else "failed"
        if column in TRUE_IS_FAILED or column in ERROR_TEXT:
            return "failed" if word in _TRUE else "good"
        return None  # Status 0 is a success to some programs and a failure to others.
    if column in ERROR_TEXT:
        return "good" if word in _NO_ERROR and cell[:1] not in ("{", "[") else _WORDS.get(word, "failed")
    if number and len(word) == 3:
        return _http_meaning(int(word))
    return _WORDS.get(word)


def _http_meaning(status: int) -> Outcome | None:
    if 200 <= status < 300:
        return "good"
    found = sort_text("", status) if 400 <= status < 600 else None
    if found is None:
        return None
    return "failed" if found.kind == "failed" else "neutral"
