"""Log events on every supported OpenTelemetry. Its logs API became public in 1.46, and took event names in 1.38."""

from __future__ import annotations

import inspect
from importlib import import_module
from typing import TYPE_CHECKING, Any

from opentelemetry import trace
from opentelemetry.context import Context


def logs_module(name: str) -> Any:
    """Takes the module's name as of 1.46. Each is looked up, as an exporter may be older than the API."""
    try:
        return import_module(name)
    except ModuleNotFoundError:
        return import_module(name.replace(".log", "._log"))


if TYPE_CHECKING:
    from opentelemetry import logs as logs
else:
    logs = logs_module("opentelemetry.logs")

_TAKES_EVENT_NAMES = "event_name" in inspect.signature(logs.Logger.emit).parameters


class EventLog:
    def __init__(self) -> None:
        self._logger = logs.get_logger("tripgate")

    def emit(self, name: str, span: trace.Span, *, warning: bool, **fields: Any) -> None:
        severity = fields["severity_number"] = logs.SeverityNumber["WARN" if warning else "INFO"]
        if _TAKES_EVENT_NAMES:
            context = trace.set_span_in_context(span, Context())
            self._logger.emit(event_name=name, context=context, severity_text=severity.name, **fields)
        elif hasattr(logs.get_logger_provider(), "resource"):  # Only the SDK's provider takes records.
            # This API puts the name in the attribute `event.name`.
            ids = span.get_span_context()
            event = import_module("opentelemetry._events").Event(
                name, trace_id=ids.trace_id, span_id=ids.span_id, trace_flags=ids.trace_flags, **fields
            )
            provider = import_module("opentelemetry.sdk._events").EventLoggerProvider()
            provider.get_event_logger("tripgate").emit(event)
