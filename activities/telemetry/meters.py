"""Metrics. There is one set for the process, as an instrument can be registered once and never removed."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable
from typing import Any, get_args

from opentelemetry import metrics
from opentelemetry.metrics import CallbackOptions, Meter, Observation

from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.telemetry.skips import OTHER
from tripgate.circuits.call_counts import Tally
from tripgate.circuits.cost import NO_USAGE, Usage
from tripgate.circuits.events import DEGRADED, RECOVERED, STEERED, Event
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import State
from tripgate.circuits.status import Status

MAX_NAMED_CIRCUITS = 100
MAX_NAMED_MODELS = 20
MAX_NAMED_REASONS = 40

_Labels = tuple[tuple[str, str], ...]


class Meters:
    def __init__(self, meter: Meter) -> None:
        self.fleets: list[FleetConnection] = []
        self._named: dict[tuple[str, str, str | None, str | None], _Labels] = {}
        self._literal_components: set[str] = set()
        self._literal_actions: set[str] = set()
        self._whole_calls = meter.create_counter("tripgate.whole_calls", "{call}", "Calls, each counted once")
        self._degraded = meter.create_counter(
            "tripgate.degraded", "{call}", "Calls that got a fallback, by reason"
        )
        self._rejected = meter.create_counter(
            "tripgate.rejected", "{call}", "Calls that the provider rejected"
        )
        self._reasons: set[str] = set()
        self._calls = meter.create_counter("tripgate.calls", "{call}", "Gated calls, by outcome")
        self._skips = meter.create_counter("tripgate.skips", "{call}", "Calls that a circuit did not admit")
        self._transitions = meter.create_counter("tripgate.transitions", "{transition}", "Changes of state")
        self._wasted = (
            meter.create_counter("tripgate.tokens.wasted", "{token}", "Tokens that no-ops used"),
            meter.create_counter("tripgate.cost.wasted", "{USD}", "Their price, where it is known"),
        )
        self._saved = (
            meter.create_counter(
                "tripgate.tokens.saved", "{token}", "An estimate of the tokens that skips saved"
            ),
            meter.create_counter(
                "tripgate.cost.saved", "{USD}", "An estimate of their price, where it is known"
            ),
        )
        self._models: set[str] = set()
        meter.create_observable_gauge(
            "tripgate.circuits",
            [self._states],
            "{circuit}",
            "The circuits in each state, as this process sees",
        )

    def keep_names_of(self, gates: Iterable[Gate]) -> None:
        """Names written in the code are few, so no flood of computed ones may take their labels."""
        for gate in gates:
            if isinstance(gate.component, str):
                self._literal_components.add(gate.component)
            if isinstance(gate.action, str):
                self._literal_actions.add(gate.action)

    def count_call(self, record: CallRecord) -> None:
        labels: dict[str, Any] = dict(self._labels(record.status), shadow=record.shadow)
        self._calls.add(1, {**labels, "outcome": record.outcome, "verdict": record.verdict})
        if record.outcome == "skipped":
            self._skips.add(1, labels)
        failure, outage = record.failure, record.status.last_outage
        if failure and failure.usage:
            self._count_usage(self._wasted, failure.usage, {**labels, **self._model_label(failure.model)})
        if record.outcome == "skipped" and record.shadow:
            self._count_usage(self._saved, (failure and failure.usage) or NO_USAGE, labels)
        elif record.outcome == "skipped" and not (record.by_provider or (outage and outage.by)):
            self._count_usage(self._saved, record.status.cost.per_skip, labels)

    def count_whole_call(self, key: CircuitKey, tally: Tally, shadow: bool) -> None:
        labels: dict[str, Any] = dict(self._labels(key), shadow=shadow)
        if tally.is_first:
            self._whole_calls.add(1, labels)
        if tally.rejected:
            self._rejected.add(1, labels)
        if reason := tally.degraded or tally.would_degrade:
            if len(self._reasons) < MAX_NAMED_REASONS:
                self._reasons.add(reason)
            self._degraded.add(1, {**labels, "reason": reason if reason in self._reasons else OTHER})

    def _count_usage(
        self, counters: tuple[metrics.Counter, metrics.Counter], usage: Usage, labels: dict[str, Any]
    ) -> None:
        for kind, tokens in (("input", usage.input_tokens), ("output", usage.output_tokens)):
            if tokens:
                counters[0].add(tokens, {**labels, "gen_ai.token.type": kind})
        if usage.usd:
            counters[1].add(usage.usd, labels)

    def _model_label(self, model: str | None) -> dict[str, str]:
        if model and len(self._models) < MAX_NAMED_MODELS:
            self._models.add(model)
        return {"gen_ai.response.model": model if model in self._models else OTHER} if model else {}

    def count_transition(self, event: Event) -> None:
        if event.name not in (STEERED, DEGRADED, RECOVERED):
            labels: dict[str, Any] = dict(
                self._labels(event), state=event.state, previous=event.previous, shadow=event.shadow
            )
            self._transitions.add(1, labels)

    def _labels(self, circuit: Status | Event | CircuitKey) -> _Labels:
        names = circuit.component, circuit.action, circuit.executor, circuit.provider
        component, action, executor, provider = names
        if labels := self._named.get(names):
            return labels
        has_room = len(self._named) < MAX_NAMED_CIRCUITS
        if not has_room:
            component = component if component in self._literal_components else OTHER
            action = action if action in self._literal_actions else OTHER
            executor, provider = executor and OTHER, provider and OTHER
        labels = (
            ("component", component),
            ("action", action),
            *([("executor", executor)] if executor else []),
            *([("provider", provider)] if provider else []),
        )
        if has_room:
            self._named[names] = labels
        return labels

    def _states(self, _: CallbackOptions) -> list[Observation]:
        """Runs in the exporter's thread, so it reads copies."""
        states = {
            (fleet.gateway.client.namespace, follower.key): follower.local_circuit.state
            for fleet in list(self.fleets)
            for follower in list(fleet.followers.values())
            if isinstance(follower, Breaker)
        }
        counts = Counter((self._labels(key), state) for (_, key), state in states.items())
        return [
            Observation(counts[labels, state], dict(labels, state=state))
            for labels in {labels for labels, _ in counts}
            for state in get_args(State)
        ]


@functools.cache
def process_meters() -> Meters:
    return Meters(metrics.get_meter("tripgate"))
