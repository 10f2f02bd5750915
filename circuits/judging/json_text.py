"""Find the one JSON value in an answer, without ever repairing it or settling for a piece of it."""

import json
import re
from typing import Any, NamedTuple, NoReturn

from tripgate.circuits.judging.normalize import FENCE_LINE, trim


class Json(NamedTuple):
    value: Any
    source: str


def _reject_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


_DECODER = json.JSONDecoder(parse_constant=_reject_constant)
_INLINE_FENCE = re.compile(r"(`{1,3})(?:json\b)?(.*)\1", re.S | re.I)
_JSON_LABELS = ("json", "jsonc", "json5")
_UNMISTAKABLE_START = re.compile(r'\{\s*+"|\[\s*+["{]')
# Other brackets count only where a value would be put, so that "see [1]" is not an answer.
_START = re.compile(
    rf"(?={_UNMISTAKABLE_START.pattern})|(?:^|:)[ \t]*+(?=\{{\s*+\}}|\[\s*+(?:[\[\]\d-]|true|false|null))",
    re.M,
)
_END_OF_LINE = re.compile(r"[ \t\r.`]*+(?:\n|\Z)")


def parse_json(text: str) -> Json | None:
    try:
        return Json(_DECODER.decode(text), text)
    except (ValueError, RecursionError):
        return None


def find_json(answer: str) -> Json | None:
    """The value that an answer is, fences or introduces."""
    answer = trim(answer)
    if whole := parse_json(answer):
        return whole
    if not _UNMISTAKABLE_START.match(answer) and (block := _last_json_block(answer)) is not None:
        return parse_json(trim(block).removesuffix("```"))
    if (inline := _INLINE_FENCE.fullmatch(answer)) and (inside := parse_json(inline[2])):
        return inside
    return _amid_prose(answer)


def _last_json_block(answer: str) -> str | None:
    """The last code block labelled as JSON, or else the last unlabelled one that could be JSON."""
    labelled = unlabelled = None
    lines = FENCE_LINE.finditer(answer)
    for opening in lines:
        closing = next((line for line in lines if line[1].startswith(opening[1])), None)
        block = answer[opening.end() : closing.start() if closing else len(answer)]
        if opening[2].lower() in _JSON_LABELS:
            labelled = block
        elif not opening[2] and (block.lstrip().startswith(("{", "[")) or parse_json(block)):
            unlabelled = block
    return unlabelled if labelled is None else labelled


def _amid_prose(answer: str) -> Json | None:
    # Only the first candidate is tried. If it is broken, any later one may be inside it.
    candidate = _START.search(answer)
    if candidate is None:
        return None
    start = candidate.end()
    try:
        value, end = _DECODER.raw_decode(answer, start)
    except (ValueError, RecursionError):
        return None
    before, after = answer[:start], answer[end:]
    is_a_piece = (
        _has_unpaired_bracket(before)
        or _has_unpaired_bracket(after)
        or before.count('"') % 2
        or before.rstrip().endswith('":')
        or after.lstrip().startswith((",", '"'))
        or _START.search(after)
    )
    if is_a_piece or not (_UNMISTAKABLE_START.match(answer, start) or _END_OF_LINE.match(after)):
        return None
    return Json(value, answer[start:end])


def _has_unpaired_bracket(prose: str) -> bool:
    return prose.count("{") != prose.count("}") or prose.count("[") != prose.count("]")
