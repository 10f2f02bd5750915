"""Which global OpenTelemetry providers the application has set."""

from __future__ import annotations

from opentelemetry import metrics, trace

from tripgate.activities.telemetry.log_events import logs

# The public getters search the environment whenever no provider is set, which costs a call microseconds.
# Should one of these private names go away, its provider counts as set: slower, but nothing is lost.
_traces = vars(trace)
_metrics = metrics.get_meter_provider.__globals__
_logs = logs.get_logger_provider.__globals__


def has_tracing() -> bool:
    return _traces.get("_TRACER_PROVIDER", True) is not None


def has_metrics() -> bool:
    return _metrics.get("_METER_PROVIDER", True) is not None


def has_any() -> bool:
    return (
        _traces.get("_TRACER_PROVIDER", True) is not None
        or _metrics.get("_METER_PROVIDER", True) is not None
        or _logs.get("_LOGGER_PROVIDER", True) is not None
    )
