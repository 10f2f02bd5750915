"""A timeline: the miss rate above, and when each policy had the circuit open below."""

from __future__ import annotations

import warnings
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tripgate.circuits.wording import printable
from tripgate.simulation.calls import InputError, quoted
from tripgate.simulation.comparison import Comparison

_FORMATS = (".png", ".svg", ".pdf")
_MOST_BINS, _CALLS_PER_BIN = 500, 20
_MISSES, _OUTAGE, _OPEN, _RECOMMENDED = "#b3382c", "#fbe3d4", "#5b6b7c", "#1b7f4b"


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot {quoted(path.name)} must end in {', '.join(_FORMATS)}")


def draw(comparison: Comparison) -> Figure:
    last_call = comparison.calls.times[-1]
    unit_name, unit = _time_unit(last_call)
    figure = Figure(figsize=(11, 3.2 + 0.45 * len(comparison.candidates)), layout="constrained")
    misses, lanes = figure.subplots(2, sharex=True, height_ratios=[5, len(comparison.candidates)])
    misses.set_title(printable(comparison.calls.name)[:110], loc="left", parse_math=False)
    outages = [
        (outage.start / unit, ((last_call if outage.end is None else outage.end) - outage.start) / unit)
        for outage in comparison.outages
    ]
    for axes in (misses, lanes):
        axes.broken_barh(outages, (0, 1), transform=axes.get_xaxis_transform(), color=_OUTAGE)
        axes.spines[["top", "right"]].set_visible(False)
    _draw_misses(misses, comparison, unit)
    _draw_lanes(lanes, comparison, unit)
    lanes.set_xlim(0, last_call / unit or 1)
    lanes.set_xlabel(f"Time since the first call ({unit_name})")
    return figure


def save(comparison: Comparison, path: Path) -> None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script the font lacks.
            draw(comparison).savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"cannot write {printable(str(path))}: {error.strerror}") from None


def _draw_misses(axes: Axes, comparison: Comparison, unit: int) -> None:
    times, outcomes = comparison.calls.times, comparison.calls.outcomes
    size = max(_CALLS_PER_BIN, len(times) // _MOST_BINS)
    starts = range(0, max(1, len(times) - size + 1), size)  # The last bin takes the remainder.
    bins = [outcomes[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    edges = [times[start] / unit for start in starts] + [times[-1] / unit]
    axes.stairs([part.count("failed") / len(part) for part in bins], edges, fill=True, color=_MISSES)
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylabel("Calls that fail")


def _draw_lanes(axes: Axes, comparison: Comparison, unit: int) -> None:
    last_call, labels = comparison.calls.times[-1], []
    for lane, candidate in enumerate(comparison.candidates):
        result, best = candidate.replay, candidate is comparison.recommended
        spans = [
            (trip.opened / unit, ((last_call if trip.closed is None else trip.closed) - trip.opened) / unit)
            for trip in result.trips
        ]
        # The edge keeps a trip of a few seconds visible in a day.
        axes.broken_barh(spans, (lane - 0.28, 0.56), color=_RECOMMENDED if best else _OPEN, linewidth=0.6)
        name = f"{candidate.name} (recommended)" if best else candidate.name
        labels.append(f"{name}\n{result.wasted:,} wasted, {result.needlessly_skipped:,} good skipped")
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set_title("Bars: the circuit is not closed. Shading: an outage.", loc="left", fontsize=10)


def _time_unit(seconds: float) -> tuple[str, int]:
    """The largest unit that fits at least twice, and its length."""
    units = (("days", 86400), ("h", 3600), ("min", 60))
    return next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
