"""How far two text or JSON answers agree, from 0 to 1."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any, Self

from tripgate.routing.rounds.texts.compare import same_answer


class Unsure(float):
    """An agreement somewhere from `low` to `high`. It is a float, as subclasses of `Checks` calculate with it."""

    low: float
    high: float

    def __new__(cls, low: float = 0, high: float = 1) -> Self:
        self = super().__new__(cls, (low + high) / 2)
        self.low, self.high = low, high
        return self


CANNOT_TELL = Unsure()


def bounds(agreement: float) -> tuple[float, float]:
    return (agreement.low, agreement.high) if isinstance(agreement, Unsure) else (agreement, agreement)


def similarity(a: Any, b: Any, weights: Mapping[str, float] | None = None, question: str = "") -> float:
    """Objects agree field by field, arrays item by item, and texts by what they add to the question."""
    if isinstance(a, dict) and isinstance(b, dict):
        counts = {name: (weights or {}).get(name, 1) for name in (*a, *b)}
        parts = [(counts[name], similarity(a[name], b[name], None, question)) for name in a if name in b]
        return _mean(parts, sum(counts.values()))
    if isinstance(a, list) and isinstance(b, list):
        parts = [(1, similarity(x, y, None, question)) for x, y in zip(a, b, strict=False)]
        low, high = bounds(_mean(parts, longest := max(len(a), len(b))))
        # Nothing says whether the order of names matters.
        ours, theirs = ({it.casefold() for it in each if isinstance(it, str)} for each in (a, b))
        return _between(low, max(high, len(ours & theirs) / max(1, longest)))
    if {type(a), type(b)} in ({str}, {str, int}, {str, float}, {str, bool}):
        verdict = same_answer(question, *(it if isinstance(it, str) else json.dumps(it) for it in (a, b)))
        return CANNOT_TELL if verdict is None else float(verdict)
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


def _mean(parts: list[tuple[float, float]], total: float) -> float:
    if not total:
        return 1
    low, high = (min(1, sum(count * bounds(part)[end] for count, part in parts) / total) for end in (0, 1))
    return _between(low, high)


def _between(low: float, high: float) -> float:
    return low if low == high else Unsure(low, high)
