"""The fleet's circuits in Prometheus's text format.

Names start with `tripgate_fleet_`, so that no query adds them to what workers export as `tripgate_calls`.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import get_args

from tripgate.activities.telemetry.meters import MAX_NAMED_CIRCUITS
from tripgate.activities.telemetry.skips import OTHER
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import State
from tripgate.circuits.status import Status
from tripgate.circuits.status_wording import degraded_share

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_HELP = {
    "degraded_ratio": "The share of calls that got a fallback, or in shadow mode would have: in 1h, and in all.",
    "whole_calls_total": "Gated calls, each counted once however many attempts it made.",
    "degraded_calls_total": "Those that got a fallback, or in shadow mode would have, by reason.",
    "rejected_calls_total": "Those that the provider rejected as invalid or too long.",
    "throttled_calls_total": "Those whose first attempt met a rate limit.",
    "degraded_alert": "1 while a closed circuit alerts that many calls are degraded, throttled or rejected.",
    "circuits": "Circuits that have a workflow, by state.",
    "circuit_state": "1 for the state that a circuit is in. For (other), the number of circuits.",
    "calls_total": "Attempts by outcome. In shadow mode one that would be skipped is would_skip.",
    "unjudged_calls_total": "Good calls whose answer no rule could read.",
    "trips_total": "Changes from closed to open.",
    "wasted_tokens_total": "Tokens that no-ops used.",
    "wasted_usd_total": "The price of the wasted tokens in US dollars, where it is known.",
    "estimated_saved_tokens_total": "An estimate of the tokens that skips saved, or in shadow mode would have.",
    "estimated_saved_usd_total": "The price of the saved tokens in US dollars, where it is known.",
}
_OUTCOMES = ("good", "failed", "neutral", "skipped", "would_skip")
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_THE_REST = CircuitKey(OTHER, OTHER)

_Labels = tuple[tuple[str, str], ...]
_Samples = dict[tuple[str, _Labels], float]


class FleetMetrics:
    """Turns each listing of the circuits into a page. Beyond a limit, circuits are added up as `(other)`."""

    def __init__(self) -> None:
        self._named: set[CircuitKey] = set()
        self._previous: dict[CircuitKey, _Samples] = {}
        self._rest: _Samples = {}

    def page(self, statuses: Sequence[Status]) -> str:
        self._choose_names(statuses)
        counters = {status.key: dict(_counters(status)) for status in statuses}
        self._count_the_rest(counters)
        states = Counter(status.state for status in statuses)
        samples: _Samples = defaultdict(int)
        samples.update({("circuits", (("state", state),)): states[state] for state in get_args(State)})
        for status in statuses:
            names = _names(status.key if status.key in self._named else _THE_REST)
            mode = "disabled" if status.disabled else "shadow" if status.shadow else "enforcing"
            for state in get_args(State):
                samples["circuit_state", (*names, ("mode", mode), ("state", state))] += state == status.state
            samples["degraded_alert", names] += bool(status.degradation) and status.state == "closed"
            if status.key in self._named:
                for window, calls in (("1h", status.last_hour), ("all", status.calls)):
                    samples["degraded_ratio", (*names, ("window", window))] = degraded_share(
                        calls, status.shadow
                    )
        for key, own in [*((key, counters[key]) for key in self._named), (_THE_REST, self._rest)]:
            samples.update({(name, _names(key) + labels): value for (name, labels), value in own.items()})
        return "".join(_lines(samples))

    def _choose_names(self, statuses: Sequence[Status]) -> None:
        """Tripped circuits first, so that an alert can name them. Then those that have a series already."""
        chosen = heapq.nsmallest(
            MAX_NAMED_CIRCUITS,
            (status for status in statuses if status.key != _THE_REST),
            key=lambda status: (
                status.state == "closed" and not status.degradation,
                status.key not in self._named,
            ),
        )
        self._named = {status.key for status in chosen}

    def _count_the_rest(self, counters: dict[CircuitKey, _Samples]) -> None:
        """Adds up growth. A plain sum would fall when a circuit left it, which Prometheus takes for a restart."""
        for key in counters.keys() - self._named:
            for series, value in counters[key].items():
                before = self._previous.get(key, {}).get(series, 0)
                growth = value - before if value >= before else value
                self._rest[series] = self._rest.get(series, 0) + growth
        self._previous = counters


def _counters(status: Status) -> Iterator[tuple[tuple[str, _Labels], float]]:
    for outcome in _OUTCOMES:
        yield ("calls_total", (("outcome", outcome),)), getattr(status.calls, outcome)
    yield ("whole_calls_total", ()), status.calls.total
    for reason, count in status.fallbacks.items():
        yield ("degraded_calls_total", (("reason", reason),)), count
    yield ("rejected_calls_total", ()), status.calls.rejected
    yield ("throttled_calls_total", ()), status.calls.throttled
    yield ("unjudged_calls_total", ()), status.calls.unjudged
    yield ("trips_total", ()), status.trips
    saved = status.cost.saved + status.cost.would_save
    for name, usage in (("wasted", status.cost.wasted), ("estimated_saved", saved)):
        for kind, tokens in (("input", usage.input_tokens), ("output", usage.output_tokens)):
            yield (f"{name}_tokens_total", (("gen_ai_token_type", kind),)), tokens
        if usage.usd is not None:
            yield (f"{name}_usd_total", ()), usage.usd


def _names(key: CircuitKey) -> _Labels:
    names = (("component", key.component), ("action", key.action))
    if key.provider:
        return (*names, ("provider", key.provider))
    return (*names, ("executor", key.executor)) if key.executor else names


def _lines(samples: _Samples) -> Iterator[str]:
    for name, meaning in _HELP.items():
        metric = f"tripgate_fleet_{name}"
        yield f"# HELP {metric} {meaning}\n"
        yield f"# TYPE {metric} {'counter' if name.endswith('_total') else 'gauge'}\n"
        for labels in sorted(labels for family, labels in samples if family == name):
            pairs = ",".join(f'{label}="{text.translate(_ESCAPES)}"' for label, text in labels)
            yield f"{metric}{{{pairs}}} {samples[name, labels]}\n"
