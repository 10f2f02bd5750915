"""Verdicts, scores and events in Langfuse. Imported only once there is a client."""

from __future__ import annotations

import inspect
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
from tripgate.circuits.events import WARNINGS, Event

_ENVIRONMENT = "langfuse.environment"
_SCORES_TAKE_ONE = "environment" in inspect.signature(Langfuse.create_score).parameters
# Langfuse 3 exports every span.
_is_exported = getattr(langfuse, "is_default_export_span", lambda span: True)


class Sighting:
    """The first observation that the activity's own code opens. It has ended by the time of the verdict."""

    def __init__(self, client: Langfuse) -> None:
        self.span: Span | None = None
        provider = provider_of(client)
        if provider not in _watched:
            _watched.add(provider)
            provider.add_span_processor(_Watcher())
        self._token = _sighting.set(self)

    @property
    def observation(self) -> SpanContext | None:
        return self.span.get_span_context() if self.span else None

    @property
    def environment(self) -> str | None:
        """`propagate_attributes` may have given it another than the client's."""
        found = (self.span.attributes or {}).get(_ENVIRONMENT) if self.span else None
        return found if isinstance(found, str) else None

    def close(self) -> None:
        _sighting.reset(self._token)


class _Watcher(SpanProcessor):
    """Only reads. A span of ours round the activity would instead displace the root of the trace."""

    def on_start(self, span: Span, parent_context: Context | None = None) -> None:
        sighting = _sighting.get()
        if sighting and sighting.span is None and _is_exported(span):
            sighting.span = span


_sighting: ContextVar[Sighting | None] = ContextVar("tripgate_sighting", default=None)
_watched: WeakSet[Any] = WeakSet()


def record_call(client: Langfuse, record: CallRecord, within: Context, sighting: Sighting | None) -> None:
    observation, environment = (sighting.observation, sighting.environment) if sighting else (None, None)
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
        own = trace.get_current_span()
        if environment:
            own.set_attribute(_ENVIRONMENT, environment)
        environment = (getattr(own, "attributes", None) or {}).get(_ENVIRONMENT)
        placed: dict[str, Any] = {"environment": environment} if environment and _SCORES_TAKE_ONE else {}
        if record.verdict in ("usable", "noop", "refused") and own.is_recording():
            keeping_every_score(client).create_score(
                name="tripgate.noop",
                value=float(record.verdict == "noop"),
                data_type="BOOLEAN",
                comment=record.signature,
                trace_id=verdict.trace_id,
                observation_id=trace.format_span_id(observation.span_id) if observation else verdict.id,
                **placed,
            )


def record_event(client: Langfuse, event: Event) -> None:
    """The trace's id comes from the event's, so a second delivery is no second trace."""
    with _inside(Context()):
        client.create_event(
            trace_context={"trace_id": client.create_trace_id(seed=event.id)},
            name=event.name,
            metadata=event.to_json(),
            level="WARNING" if event.name in WARNINGS else "DEFAULT",
            status_message=event.reason,
        )


@contextmanager
def _inside(parent: Context) -> Iterator[None]:
    token = context.attach(parent)
    try:
        yield
    finally:
        context.detach(token)
