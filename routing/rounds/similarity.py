"""How far two text or JSON answers agree, from 0 to 1."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

_NUMBER = r"(?:(?<!\w)-)?\d+(?:[.,]\d+)*"
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"  # Thai, kana and Han count by the character.
_TOKEN = re.compile(rf"{_NUMBER}|[{_UNSPACED}]|[^\W\d{_UNSPACED}]+")


def similarity(a: Any, b: Any, weights: Mapping[str, float] | None = None) -> float:
    """Objects agree field by field, arrays item by item, and texts by the words that they share."""
    if isinstance(a, dict) and isinstance(b, dict):
        counts = {name: (weights or {}).get(name, 1) for name in (*a, *b)}
        agreed = sum(
            count * similarity(a[name], b[name]) for name, count in counts.items() if name in a and name in b
        )
        return min(1, agreed / sum(counts.values())) if counts else 1
    if isinstance(a, list) and isinstance(b, list):
        return sum(map(similarity, a, b)) / max(len(a), len(b)) if a or b else 1
    if isinstance(a, str) and isinstance(b, str):
        return _shared_words(a, b)
    return float(identical(a, b) or _close(a, b))


def identical(a: Any, b: Any) -> bool:
    """Equality as JSON has it, where `true` is not 1."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(identical(a[name], b[name]) for name in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(identical, a, b))
    return isinstance(a, bool) == isinstance(b, bool) and bool(a == b)


def _close(a: Any, b: Any) -> bool:
    return isinstance(a, float) and isinstance(b, float) and math.isclose(a, b, rel_tol=1e-6)


def _shared_words(a: str, b: str) -> float:
    ours, theirs = (_TOKEN.findall(unicodedata.normalize("NFKC", text).casefold()) for text in (a, b))
    if not ours and not theirs:
        return float(a.strip() == b.strip())

    def overlap(wanted: Callable[[str], bool]) -> float:
        left, right = Counter(filter(wanted, ours)), Counter(filter(wanted, theirs))
        return 2 * (left & right).total() / (left.total() + right.total()) if left or right else 1

    # Two sentences that differ only in a number give different answers.
    return min(overlap(bool), overlap(lambda token: token[-1].isdecimal()))
