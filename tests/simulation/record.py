"""What happened in a run, as seen from outside Tripgate. Times are true seconds since the run began."""

import math
from dataclasses import dataclass, field

# How long the fleet may feel a fault after it is over: a workflow task's timeout, and a few retries.
AFTERMATH = 20


@dataclass(eq=False)
class Call:
    worker: str
    began: float
    patience: float
    caller: str = ""
    action: str = ""  # Only on a provider's circuit.
    decided: float | None = None
    admitted: bool = False
    probe: bool = False
    generation: int = 0
    alone: bool = False  # Its worker was cut off.
    knew: int = 0  # The generation that its worker had read.
    ended: float | None = None
    outcome: str | None = None  # good, failed, neutral or skipped
    outage: bool = False


@dataclass
class Period:
    """A stay in one state, by the workflow's memo. `shown` is when the memo had it, and `until` the next."""

    state: str
    generation: int
    at: float
    shown: float
    deadlines: set = field(default_factory=set)
    until: float = math.inf
    terminated: bool = False


@dataclass
class Fault:
    """One that may cut workers off. Trouble with Redis, repeats, skew and orderly restarts are not among them."""

    kind: str
    start: float
    end: float = math.inf


@dataclass
class Record:
    policy: object
    lanes: int = 1  # Calls that one worker makes at once.
    calls: list = field(default_factory=list)
    periods: list = field(default_factory=lambda: [Period("closed", 0, 0, 0)])
    faults: list = field(default_factory=list)
    cut_offs: list = field(default_factory=list)  # (time, worker)
    requests: dict = field(default_factory=dict)  # By worker, their times.
    # (time, worker), for the last reports of one that is stopping.
    flushes: list = field(default_factory=list)
    events: list = field(default_factory=list)  # (receiver, event)
    policies: set = field(default_factory=set)  # The rules and thresholds that the workflow followed.
    killed: set = field(default_factory=set)
    left_early: set = field(default_factory=set)  # Shut down before they had seen a workflow.
    skewed: set = field(default_factory=set)
    totals: dict = field(default_factory=dict)  # The workflow's, at the end.
    unrecovered: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    trace: list = field(default_factory=list)  # (time, who, what)

    def disturbed(self, start, end):
        return any(fault.start <= end and start <= fault.end + AFTERMATH for fault in self.faults)

    def had(self, kind):
        return any(fault.kind == kind for fault in self.faults)
