"""What exporters posted, read with OpenTelemetry's own protobuf classes."""

from dataclasses import dataclass

from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

LANGFUSE_TRACES = "/api/public/otel/v1/traces"


@dataclass
class Span:
    name: str
    trace: str
    id: str
    parent: str
    attributes: dict
    events: list
    resource: dict


def attributes(message):
    return {each.key: getattr(each.value, each.value.WhichOneof("value")) for each in message.attributes}


def spans(receiver, path="/v1/traces"):
    return [
        Span(
            span.name,
            span.trace_id.hex(),
            span.span_id.hex(),
            span.parent_span_id.hex(),
            attributes(span),
            [(event.name, attributes(event)) for event in span.events],
            attributes(resource.resource),
        )
        for post in receiver.to(path)
        for resource in ExportTraceServiceRequest.FromString(post.body).resource_spans
        for scope in resource.scope_spans
        for span in scope.spans
    ]


def _event(record):
    """Before OpenTelemetry 1.38, the name is an attribute."""
    fields = attributes(record)
    return getattr(record, "event_name", "") or fields.pop("event.name"), fields


def log_events(receiver):
    return [
        _event(record)
        for post in receiver.to("/v1/logs")
        for resource in ExportLogsServiceRequest.FromString(post.body).resource_logs
        for scope in resource.scope_logs
        for record in scope.log_records
    ]


def points(receiver, name):
    """A metric's values and labels in the last export."""
    last = ExportMetricsServiceRequest.FromString(receiver.to("/v1/metrics")[-1].body)
    return [
        (point.as_int, attributes(point))
        for resource in last.resource_metrics
        for scope in resource.scope_metrics
        for metric in scope.metrics
        if metric.name == name
        for point in getattr(metric, metric.WhichOneof("data")).data_points
    ]


def scores(receiver):
    """Before Langfuse 5, they are among the events of a batch."""
    batched = [event for post in receiver.to("/api/public/ingestion") for event in post.json["batch"]]
    posted = [score for post in receiver.to("/api/public/scores") for score in post.json]
    return posted + [event["body"] for event in batched if event["type"] == "score-create"]
