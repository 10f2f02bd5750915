"""Events, spans and metrics for OpenTelemetry and Langfuse."""
