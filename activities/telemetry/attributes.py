"""Calls and events as flat facts, named alike in OpenTelemetry and Langfuse."""

from __future__ import annotations

import json
from typing import Any

from tripgate.activities.gate.observer import CallRecord
from tripgate.circuits.events import Event


def call_facts(record: CallRecord) -> dict[str, Any]:
    status = record.status
    facts = {
        "component": status.component,
        "action": status.action,
        "executor": status.executor,
        "state": record.state,
        "verdict": record.verdict,
        "outcome": record.outcome,
        "signature": record.signature,
        "shadow": record.shadow,
    }
    return {name: value for name, value in facts.items() if value is not None}


def call_attributes(record: CallRecord) -> dict[str, Any]:
    """Prefixed, because they often go on someone else's span."""
    return {f"tripgate.{name}": value for name, value in call_facts(record).items()}


def event_attributes(event: Event) -> dict[str, Any]:
    """Many back ends take neither a null nor a map as an attribute."""
    fields = {
        name: json.dumps(it) if isinstance(it, dict | list) else it for name, it in event.to_json().items()
    }
    return {name: value for name, value in fields.items() if value is not None}
