"""What a run leaves behind: the model's call log, the workers' own logs and the circuit's history."""

import json
from dataclasses import dataclass, field

from tests.support.history import of_type
from tripgate import Policy
from tripgate.circuits.sync import protocol

COMPONENT = "chaos"
POLICY = Policy(threshold=3, window=900, cooldown=3, probes=1)
LANES = 2  # Calls in flight on one worker.
WITHDRAWN = "cancelled by Temporal"


@dataclass
class ModelCall:
    id: str
    at: float
    blank: bool
    outage: int | None  # Which outage it fell in. Outside them, blanks are scattered.

    @property
    def worker(self):
        return self.id.partition("/")[0]


@dataclass
class GateCall:
    id: str
    worker: str
    reporter: str | None
    began: float
    result: str | None  # None if the worker was killed first.
    alone: bool  # The worker was cut off from the circuit's workflow.
    ended: float | None = None


@dataclass
class Record:
    model_calls: list[ModelCall]
    gate_calls: dict[str, GateCall]
    started: dict[str, float]  # When each worker's process began.
    killed: set[str]
    totals: dict[str, int]  # The circuit's own, at the end.
    trips: int
    runs: int = 0
    events: list[dict] = field(default_factory=list)  # As the workflow sent them out, repeats included.
    deliveries: list[dict] = field(default_factory=list)  # Signals, and answers through Redis.
    grants: list[dict] = field(default_factory=list)
    # The start and end of the task that set each, and its length.
    cooldown_timers: list[tuple[float, float, float]] = field(default_factory=list)

    def read(self, histories):
        self.runs = len(histories)
        for entry in of_type(histories, "ACTIVITY_TASK_SCHEDULED"):
            scheduled = entry.activity_task_scheduled_event_attributes
            if scheduled.activity_type.name == protocol.ANNOUNCE_ACTIVITY:
                self.events += first(scheduled.input)["events"] or []
            elif scheduled.activity_type.name == protocol.DELIVER_ACTIVITY:  # Handed over unannounced.
                dispatch = first(scheduled.input)
                if dispatch["lane"] == "telemetry":
                    self.events.append(dispatch["event"])
        for entry in of_type(histories, "WORKFLOW_EXECUTION_SIGNALED"):
            signaled = entry.workflow_execution_signaled_event_attributes
            if signaled.signal_name == protocol.REPORT_SIGNAL:
                self.deliveries.append(first(signaled.input))
        for entry in of_type(histories, "MARKER_RECORDED"):
            details = entry.marker_recorded_event_attributes.details
            if "result" in details and first(details["data"])["activity_type"] == protocol.COLLECT_ACTIVITY:
                self.deliveries += first(details["result"])["deliveries"]
        requests = {}
        for entry in of_type(histories, "WORKFLOW_EXECUTION_UPDATE_ACCEPTED"):
            request = entry.workflow_execution_update_accepted_event_attributes.accepted_request
            requests[request.meta.update_id] = first(request.input.args)
        for entry in of_type(histories, "WORKFLOW_EXECUTION_UPDATE_COMPLETED"):
            completed = entry.workflow_execution_update_completed_event_attributes
            reply = first(completed.outcome.success)
            if reply["granted"]:
                self.grants.append({**requests[completed.meta.update_id], "at": reply["now"]})
        for history in histories:
            task_began = None
            for entry in history.events:
                if entry.HasField("workflow_task_started_event_attributes"):
                    task_began = entry.event_time.ToMicroseconds() / 1e6
                timer = entry.timer_started_event_attributes
                if timer.timer_id and b"no probe before" in entry.user_metadata.summary.data:
                    length = timer.start_to_fire_timeout.ToMicroseconds() / 1e6
                    self.cooldown_timers.append((task_began, entry.event_time.ToMicroseconds() / 1e6, length))
        return self


def first(payloads):
    return json.loads(payloads.payloads[0].data)
