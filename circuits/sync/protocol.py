"""The names and messages that pass between workers, workflows and operators.

Histories store all of these. Add fields with defaults; never rename or remove one.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Any, Literal

from tripgate.circuits.events import Event
from tripgate.circuits.keys import readable_id
from tripgate.circuits.status import View
from tripgate.circuits.sync.reports import FORMAT, ReportEnvelope

DEFAULT_TASK_QUEUE = "tripgate"

CIRCUIT_WORKFLOW = "TripgateCircuit"
PROVIDER_WORKFLOW = (
    "TripgateProviderCircuit"  # A type of its own, which no earlier release would run as a gate's.
)
CIRCUIT_WORKFLOWS = (CIRCUIT_WORKFLOW, PROVIDER_WORKFLOW)
REPORT_SIGNAL = "report"
COMMAND_SIGNAL = "command"
PROBE_UPDATE = "request_probe"
STATUS_QUERY = "status"
VIEW_MEMO = "view"
RECENT_MEMO = "recent"

BULLETIN_WORKFLOW = "TripgateBulletin"
POST_SIGNAL = "post"
BOARD_MEMO = "board"

BURST_WORKFLOW = "TripgateAlertBurst"
ADMIT_UPDATE = "admit"

ANNOUNCE_ACTIVITY = "tripgate.announce"
COLLECT_ACTIVITY = "tripgate.roll_call"
RULING_ACTIVITY = "tripgate.ruling"
DELIVER_ACTIVITY = "tripgate.deliver"

STATE_ATTRIBUTE = "TripgateState"
COMPONENT_ATTRIBUTE = "TripgateComponent"
ACTION_ATTRIBUTE = "TripgateAction"
SEARCH_ATTRIBUTES = (STATE_ATTRIBUTE, COMPONENT_ATTRIBUTE, ACTION_ATTRIBUTE)

QUIET_SECONDS = 86400  # A workflow may end after so long with nothing amiss.
MAX_NOTE_LENGTH = 500
MEMO_EVENTS = 10  # The latest events that a memo holds.
MEMO_COMMANDS = 16  # The latest commands that it acknowledges.

ReceiverKind = Literal["telemetry", "callback", "webhook"]


def displaced_id(workflow_id: str, task_queue: str) -> str:
    """For a fleet whose plain id another fleet has taken. A plain id is percent-encoded, so it has no `@`."""
    return f"{workflow_id}@{hashlib.sha256(task_queue.encode()).hexdigest()[:12]}"


def bulletin_id(task_queue: str) -> str:
    return readable_id("tripgate-bulletin", task_queue)


def burst_id(task_queue: str) -> str:
    return readable_id("tripgate-alerts", task_queue)


@dataclass(frozen=True, slots=True)
class Command:
    """An operator's order. `duration` goes with `open`, and `changes` with `override`."""

    id: str
    kind: Literal["reset", "open", "probe", "disable", "override", "epoch"]
    by: str
    reason: str = ""
    duration: float | None = None
    changes: dict[str, Any] = field(default_factory=dict)
    format: int = FORMAT
    task_queue: str = ""  # If set, only that fleet's circuit obeys.


@dataclass(frozen=True, slots=True)
class ProbeRequest:
    probe: str
    lease: float
    format: int = FORMAT
    silence: float | None = None  # The lease ends early if no report renews it for so long.


@dataclass(frozen=True, slots=True)
class ProbeReply:
    granted: bool
    now: float
    view: View


@dataclass(frozen=True, slots=True)
class Change:
    """Tells every worker to look at a workflow's memo again. A circuit adds its view, for Redis."""

    workflow_id: str
    view: View | None = None
    events: list[Event] | None = None  # What happened since the last change.
    collects: bool = False  # Wait for the workers to answer.
    is_calm: bool = False  # No worker need hear of it, and so no call need wait for a read.


@dataclass(frozen=True, slots=True)
class Announced:
    has_attributes: bool = False  # The search attributes are registered.
    # The kinds of receiver that must be sent the events.
    receivers: list[ReceiverKind] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class CollectRequest:
    workflow_id: str
    revision: int


@dataclass(frozen=True, slots=True)
class CollectAnswers:
    complete: bool
    deliveries: list[ReportEnvelope] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class EventDispatch:
    lane: ReceiverKind
    event: Event
