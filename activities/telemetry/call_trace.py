"""Puts one call's verdict on the application's trace, wherever that trace starts."""

from __future__ import annotations

import secrets
import time
from typing import TYPE_CHECKING

from opentelemetry import context, trace
from opentelemetry.context import Context
from opentelemetry.trace import NonRecordingSpan, Span, SpanContext, StatusCode, TraceFlags, Tracer

from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.telemetry import providers
from tripgate.activities.telemetry.attributes import call_attributes
from tripgate.activities.telemetry.langfuse_client import ClientChoice, imported_by_application

if TYPE_CHECKING:
    from tripgate.activities.telemetry.langfuse_trace import Sighting

_SPAN_NAME = "tripgate.call"


class CallTrace:
    """The call's span is the one already recording, such as Temporal's `RunActivity`, or else our own."""

    __slots__ = ("_choice", "_own_span", "_sighting", "_stand_in", "_started", "_token", "_tracer")

    def __init__(self, tracer: Tracer, choice: ClientChoice) -> None:
        self._tracer, self._choice = tracer, choice
        self._started = time.time_ns()
        self._sighting: Sighting | None = None
        self._own_span: Span | None = None
        self._stand_in: Span | None = None
        client, enclosing = choice.current(), trace.get_current_span()
        if client and client is not choice.own:
            from tripgate.activities.telemetry.langfuse_trace import Sighting

            self._sighting = Sighting(client)  # Our span, if one is needed, is made afterwards.
        elif providers.has_tracing() and not enclosing.is_recording():
            self._own_span = tracer.start_span(_SPAN_NAME)
        elif client and imported_by_application() and not enclosing.get_span_context().is_valid:
            # `@observe` may make the application's client during this very call, too late to be watched.
            self._stand_in = _unrecorded_root()
        parent = self._own_span or self._stand_in
        self._token = context.attach(trace.set_span_in_context(parent)) if parent else None

    def finish(self, record: CallRecord) -> None:
        within = context.get_current()
        if self._token:
            context.detach(self._token)
        observation = None
        if self._sighting:
            self._sighting.close()
            observation = self._sighting.observation
        try:
            self._mark_span(record, observation)
        finally:
            self._tell_langfuse(record, within)

    def _tell_langfuse(self, record: CallRecord, within: Context) -> None:
        if client := self._choice.current():
            from tripgate.activities.telemetry.langfuse_trace import record_call

            if self._stand_in and client is self._choice.own:
                within = context.get_current()
            record_call(client, record, within, self._sighting)

    def _mark_span(self, record: CallRecord, observation: SpanContext | None) -> None:
        span = self._own_span
        if span is None:
            if (enclosing := trace.get_current_span()).is_recording():
                enclosing.set_attributes(call_attributes(record))
                return
            if not providers.has_tracing():
                return
            parent = trace.set_span_in_context(NonRecordingSpan(observation)) if observation else None
            span = self._tracer.start_span(_SPAN_NAME, parent, start_time=self._started)
        span.set_attributes(call_attributes(record))
        if record.outcome == "failed":
            span.set_status(StatusCode.ERROR, record.signature)
        span.end()


def _unrecorded_root() -> Span:
    trace_id, span_id = secrets.randbits(128) | 1, secrets.randbits(64) | 1
    return NonRecordingSpan(SpanContext(trace_id, span_id, False, TraceFlags(TraceFlags.SAMPLED)))
