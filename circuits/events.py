"""The one record that telemetry, alerts and a circuit's own log all carry."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from tripgate.circuits.cost import Cost, Usage
from tripgate.circuits.failures import FailureDetails, Outage
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import State

OPENED = "inference.circuit.opened"
HALF_OPEN = "inference.circuit.half_open"
CLOSED = "inference.circuit.closed"
SKIPPED_CALL = "inference.circuit.skipped_call"
STEERED = "inference.circuit.steered"  # An operator's command that left the state as it was.
# Much of a closed circuit's traffic is degraded, throttled or rejected.
DEGRADED = "inference.circuit.degraded"
RECOVERED = "inference.circuit.recovered"  # A `degraded` alert has ended.
SUMMARY = "inference.circuit.summary"  # Stands for many circuits' alerts, and only at a webhook.

WARNINGS = (OPENED, DEGRADED)
ENTERING: dict[State, str] = {"open": OPENED, "half-open": HALF_OPEN, "closed": CLOSED}


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened to a circuit. `id` is the same however often the event is delivered.

    Its fields are those of `to_json` in snake case, with `name` for `event`, `at` for `time` and `cost.wasted` for
    `wasted`.
    """

    name: str
    id: str
    at: float
    component: str
    action: str
    state: State
    previous: State
    reason: str
    window_ms: int
    cooldown_ms: int | None  # None when the circuit is open until reset.
    failure_counts: dict[str, int] = field(default_factory=dict)
    executor: str | None = None
    by: str | None = None
    shadow: bool = False
    count: int = 1  # The calls that a `skipped_call` event stands for.
    outage: Outage | None = None  # At its start and its end. With `cost`, only as delivered to a receiver.
    cost: Cost | None = None
    provider: str | None = None  # Set if the circuit is a provider's.
    actions: list[str] = field(default_factory=list)  # The actions that a provider's alert affects.
    at_door: bool = False  # The circuit is a caller's at the door, and no gate's.
    # It opened soon after it had closed. The next closing alerts only once it has lasted.
    flapping: bool = False
    pages: bool | None = None  # Set where `alerts` does not follow from the change of state.
    # In a summary, the JSON of its first alerts.
    summarized: list[dict[str, Any]] = field(default_factory=list)

    @property
    def key(self) -> CircuitKey:
        return CircuitKey(self.component, self.action, self.executor, self.provider is not None)

    @property
    def word(self) -> str:
        """What the circuit is, after this."""
        return self.name.rpartition(".")[2] if self.name in (DEGRADED, RECOVERED) else self.state

    @property
    def alerts(self) -> bool:
        """Only the start and the end of an incident wake anyone."""
        if self.pages is not None:
            return self.pages
        return (self.previous == "closed") != (self.state == "closed")

    def to_json(self) -> dict[str, Any]:
        """What a webhook gets.

        - `event`, `id`, `time` (ISO 8601, UTC).
        - `component`, `action`, `executor`, `state`, `previous`, `shadow`. A provider's have `provider` and `actions`.
        - `reason`, `by` for an operator's command, and `failureCounts` by signature.
        - `windowMs`, and `cooldownMs`, which is null if open until reset.
        - `count`: the calls that a `skipped_call` stands for, summed every 5 seconds.
        - `outage`, in an alert: `openedAt`, `reason`, the number of calls `skipped`, their `savedEstimate`, and the
          last five `failures`. Each has `time`, `signature`, `workflowId`, `runId`, `model`, `httpStatus`, `traceId`,
          `worker` and `build`. Skips that are reported after recovery miss the alert.
        - `wasted`, in an alert: what the circuit's no-ops have used since its workflow began.

        `wasted` and `savedEstimate` have `inputTokens`, `outputTokens` and `usd`, which is null with no known price.
        """
        return {
            "event": self.name,
            "id": self.id,
            "time": _iso(self.at),
            "component": self.component,
            "action": self.action,
            "executor": self.executor,
            "state": self.state,
            "previous": self.previous,
            "reason": self.reason,
            "failureCounts": self.failure_counts,
            "windowMs": self.window_ms,
            "cooldownMs": self.cooldown_ms,
            "by": self.by,
            "shadow": self.shadow,
            "count": self.count,
            **({"provider": self.provider, "actions": self.actions} if self.provider else {}),
            **({"flapping": True} if self.flapping else {}),
            **({"alerts": self.summarized} if self.summarized else {}),
            **({"outage": _outage_json(self.outage)} if self.outage else {}),
            **({"wasted": _usage_json(self.cost.wasted)} if self.cost else {}),
        }


def _iso(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds")


def _outage_json(outage: Outage) -> dict[str, Any]:
    return {
        "openedAt": _iso(outage.opened_at),
        "reason": outage.reason,
        "failures": list(map(_failure_json, outage.failures)),
        "skipped": outage.skipped,
        "savedEstimate": _usage_json(outage.saved),
    }


def _failure_json(failure: FailureDetails) -> dict[str, Any]:
    return {
        "time": _iso(failure.at),
        "signature": failure.signature,
        "workflowId": failure.workflow_id,
        "runId": failure.run_id,
        "model": failure.model,
        "httpStatus": failure.http_status,
        "traceId": failure.trace_id,
        "worker": failure.worker,
        "build": failure.build,
    }


def _usage_json(usage: Usage) -> dict[str, Any]:
    return {"inputTokens": usage.input_tokens, "outputTokens": usage.output_tokens, "usd": usage.usd}
