"""OTLP export for the standalone worker, where no application is there to set it up."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from tripgate.activities.extras import install_hint
from tripgate.activities.telemetry.log_events import logs, logs_module
from tripgate.activities.telemetry.shutdown import shut_down

if TYPE_CHECKING:
    from opentelemetry.sdk.resources import Resource

Shutdown = Callable[[], object]


class ExportError(ValueError):
    """`OTEL_*` asks for an export that cannot be set up."""


@contextmanager
def exporting_from_environment() -> Iterator[None]:
    """Export each signal that has an OTLP endpoint in `OTEL_*`, and flush on the way out, for at most 3 s.

    It sets the global providers, so a process can use it once. A provider that is already set stays.
    """
    starts = {"TRACES": _start_traces, "METRICS": _start_metrics, "LOGS": _start_logs}
    wanted = [start for signal, start in starts.items() if _is_wanted(signal)]
    shutdowns: list[Shutdown] = []
    try:
        if wanted:
            _require_exporter()
            resource = _resource()
            shutdowns.extend(shutdown for start in wanted if (shutdown := start(resource)))
        yield
    finally:
        shut_down(shutdowns)


def _variable(*names: str) -> tuple[str, str]:
    """The first of these that is set, and its value. OpenTelemetry takes an empty one as unset."""
    return next(((name, value) for name in names if (value := os.environ.get(name, "").strip())), ("", ""))


def _is_wanted(signal: str) -> bool:
    name, endpoint = _variable(f"OTEL_EXPORTER_OTLP_{signal}_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT")
    exporters = _variable(f"OTEL_{signal}_EXPORTER")[1].lower() or "otlp"
    disabled = _variable("OTEL_SDK_DISABLED")[1].lower() == "true"
    if disabled or not endpoint or "otlp" not in map(str.strip, exporters.split(",")):
        return False
    if urlsplit(endpoint).scheme not in ("http", "https"):
        raise ExportError(f"{name} accepts an http:// or https:// URL")
    name, protocol = _variable(f"OTEL_EXPORTER_OTLP_{signal}_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL")
    if protocol and protocol.lower() != "http/protobuf":
        raise ExportError(
            f"{name} is {protocol!r}, but Tripgate's worker exports only http/protobuf. "
            "Set that, with the collector's HTTP endpoint (usually port 4318)."
        )
    return True


def _require_exporter() -> None:
    try:
        import opentelemetry.exporter.otlp.proto.http  # noqa: F401
    except ImportError:
        raise ExportError(
            f"An OTLP endpoint is set, but the exporter is missing. {install_hint('otlp')}"
        ) from None


def _resource() -> Resource:
    from opentelemetry.sdk.resources import SERVICE_NAME, Resource

    resource = Resource.create()
    unnamed = str(resource.attributes.get(SERVICE_NAME)).startswith("unknown_service")
    return resource.merge(Resource({SERVICE_NAME: "tripgate"})) if unnamed else resource


def _start_traces(resource: Resource) -> Shutdown | None:
    from opentelemetry import trace
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
    from opentelemetry.sdk.trace.export import BatchSpanProcessor
    from temporalio.contrib.opentelemetry import create_tracer_provider

    if not isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        return None
    provider = create_tracer_provider(resource=resource, shutdown_on_exit=False)
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)
    return provider.shutdown


def _start_metrics(resource: Resource) -> Shutdown | None:
    from opentelemetry import metrics
    from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader

    if isinstance(metrics.get_meter_provider(), MeterProvider):
        return None
    reader = PeriodicExportingMetricReader(OTLPMetricExporter())
    provider = MeterProvider(metric_readers=[reader], resource=resource, shutdown_on_exit=False)
    metrics.set_meter_provider(provider)
    return provider.shutdown


def _start_logs(resource: Resource) -> Shutdown | None:
    sdk, export = logs_module("opentelemetry.sdk.logs"), logs_module("opentelemetry.sdk.logs.export")
    exporter = logs_module("opentelemetry.exporter.otlp.proto.http.log_exporter")

    if isinstance(logs.get_logger_provider(), sdk.LoggerProvider):
        return None
    provider = sdk.LoggerProvider(resource=resource, shutdown_on_exit=False)
    provider.add_log_record_processor(export.BatchLogRecordProcessor(exporter.OTLPLogExporter()))
    logs.set_logger_provider(provider)
    shutdown: Shutdown = provider.shutdown
    return shutdown
