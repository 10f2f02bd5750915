"""Verdicts, scores and events in Langfuse. Imported only once there is a client."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakSet

import langfuse
from langfuse import Langfuse
from opentelemetry import baggage, context, trace
from opentelemetry.context import Context
from opentelemetry.sdk.trace import Span, SpanProcessor
from opentelemetry.trace import SpanContext

from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.telemetry.attributes import call_facts
from tripgate.activities.telemetry.langfuse_client import keeping_every_score, provider_of
from tripgate.circuits.events import OPENED, Event

# Langfuse 3 exports every span.
_is_exported = getattr(langfuse, "is_default_export_span", lambda span: True)


class Sighting:
    """The first observation that the activity's own code opens. It has ended by the time of the verdict."""

    def __init__(self, client: Langfuse) -> None:
        self.observation: SpanContext | None = None
        provider = provider_of(client)
        if provider not in _watched:
            _watched.add(provider)
            provider.add_span_processor(_Watcher())
        self._token = _sighting.set(self)

    def close(self) -> None:
        _sighting.reset(self._token)


class _Watcher(SpanProcessor):
    """Only reads ids. A span of ours round the activity would instead displace the root of the trace."""

    def on_start(self, span: Span, parent_context: Context | None = None) -> None:
        sighting = _sighting.get()
        if sighting and sighting.observation is None and _is_exported(span):
            sighting.observation = span.get_span_context()


_sighting: ContextVar[Sighting | None] = ContextVar("tripgate_sighting", default=None)
_watched: WeakSet[Any] = WeakSet()


def record_call(
    client: Langfuse, record: CallRecord, within: Context, observation: SpanContext | None
) -> None:
    if observation:
        within = trace.set_span_in_context(trace.NonRecordingSpan(observation), within)
        # Tells Langfuse that this trace has its root already.
        within = baggage.set_baggage("langfuse_trace_id", trace.format_trace_id(observation.trace_id), within)
    with (
        _inside(within),
        client.start_as_current_observation(
            as_type="guardrail",
            name="tripgate.verdict",
            metadata=call_facts(record),
            level="DEFAULT" if record.outcome == "good" else "WARNING",
            status_message=record.signature,
        ) as verdict,
    ):
        if record.verdict in ("usable", "noop", "refused") and trace.get_current_span().is_recording():
            keeping_every_score(client).create_score(
                name="tripgate.noop",
                value=float(record.verdict == "noop"),
                data_type="BOOLEAN",
                comment=record.signature,
                trace_id=verdict.trace_id,
                observation_id=trace.format_span_id(observation.span_id) if observation else verdict.id,
            )


def record_event(client: Langfuse, event: Event) -> None:
    """The trace's id comes from the event's, so a second delivery is no second trace."""
    with _inside(Context()):
        client.create_event(
            trace_context={"trace_id": client.create_trace_id(seed=event.id)},
            name=event.name,
            metadata=event.to_json(),
            level="WARNING" if event.name == OPENED else "DEFAULT",
            status_message=event.reason,
        )


@contextmanager
def _inside(parent: Context) -> Iterator[None]:
    token = context.attach(parent)
    try:
        yield
    finally:
        context.detach(token)
