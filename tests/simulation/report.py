"""A failed run, as text for a person."""

import math
import re

from tests.simulation.checks import violations

_LINES = 150


def complaints(record, heading="", *, whole=False):
    """Empty if the run kept every guarantee."""
    if not (found := violations(record)):
        return ""
    at, _, first = found[0]
    lines = [heading, *(f"  {_time(at)} {check}: {text}" for at, check, text in found[:8])]
    lines.append(f"{len(found)} complaints. The trace{'' if whole else ', up to the first'}:")
    named = set(re.findall(r"\bw\d+", first)) or {"w1", "w2", "w3"}
    many = len({call.worker for call in record.calls}) > 10
    shown = trace(record, math.inf if whole else at + 0.2, named if many and not whole else None)
    return "\n".join(lines + (shown if whole else shown[-_LINES:]))


def trace(record, until=math.inf, workers=None):
    entries = list(record.trace)
    for call in record.calls:
        if call.decided is not None:
            what = "probes" if call.probe else "calls the model" if call.admitted else "skips"
            waited = f" after {call.decided - call.began:.2f} s" if call.decided - call.began > 0.005 else ""
            entries.append((call.decided, call.worker, what + waited))
        if call.admitted and call.ended:
            entries.append((call.ended, call.worker, f"  {call.outcome}"))
    return [
        f"  {_time(at)} {who:<9} {what}"
        for at, who, what in sorted(entries, key=lambda entry: entry[0])
        if at <= until and (workers is None or who in workers or not re.fullmatch(r"w\d+", who))
    ]


def _time(at):
    return "     end" if at == math.inf else f"{at:8.3f}"
