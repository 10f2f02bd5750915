"""What a circuit shows to operators and to workers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from tripgate.circuits.call_counts import RecentCalls
from tripgate.circuits.cost import Cost
from tripgate.circuits.failures import FailureDetails, Outage
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.last_hour import LastHour
from tripgate.circuits.machine import State
from tripgate.circuits.policy import Policy
from tripgate.circuits.sync.reports import FORMAT, Totals


@dataclass(frozen=True, slots=True)
class Status:
    """A circuit as an operator sees it. Times are Unix seconds by the Temporal server's clock.

    Attributes:
        state: `closed`, `open` or `half-open`.
        reason: Why it last changed state, at `changed_at`. `changed_by` is the operator, if there was one.
        probe_at: When it next probes. None on an open circuit means "until reset".
        calls: Its totals, from `began_at` to `counted_at`, as are `trips` and `cost`. `cost.saved` is an estimate.
        last_hour: Its `total` and `degraded` calls lately.
        fallbacks: Its degraded calls by reason, or in shadow mode those that would have been.
        degradation: What a standing alert says of a closed circuit's traffic.
        recent_failures: Which workflows failed and why, oldest first.
        last_outage: The one under way, if there is one.
        policy: The policy in force, or None while it has no workflow. `override` has an operator's changes.
        deactivated: Its pool has taken this executor out. Only `Circuits` sets it.
    """

    component: str
    action: str
    executor: str | None = None
    state: State = "closed"
    reason: str = ""
    changed_at: float | None = None
    changed_by: str | None = None
    probe_at: float | None = None
    cooldown: float | None = None
    failure_counts: dict[str, int] = field(default_factory=dict)  # By signature, since it last closed.
    calls: Totals = field(default_factory=Totals)
    trips: int = 0
    policy: Policy | None = None
    override: dict[str, Any] = field(default_factory=dict)
    disabled: bool = False
    shadow: bool = False
    generation: int = 0
    deactivated: bool = False
    unjudged_at: float | None = None  # When a worker last reported an answer that no rule could read.
    recent_failures: list[FailureDetails] = field(default_factory=list)
    last_outage: Outage | None = None
    cost: Cost = field(default_factory=Cost)
    # Set on a provider's circuit, whose `component` and `action` only describe it.
    provider: str | None = None
    # For a provider's circuit, the actions that have used it most lately.
    actions: list[str] = field(default_factory=list)
    at_door: bool = False  # It is a caller's circuit at the door, and no gate's.
    last_hour: RecentCalls = field(default_factory=RecentCalls)
    fallbacks: dict[str, int] = field(default_factory=dict)
    degradation: str = ""
    began_at: float | None = None  # When its counts began.
    counted_at: float | None = None  # When a worker last added to them.

    @property
    def key(self) -> CircuitKey:
        return CircuitKey(self.component, self.action, self.executor, self.provider is not None)


@dataclass(frozen=True, slots=True)
class View:
    """The status, and what keeps workers in step with it. It lives in the workflow's memo."""

    status: Status
    revision: int = 0
    as_of: float = 0
    declared: Policy | None = None  # The policy before any override.
    free_probes: int = 0
    lease_ends: float | None = None
    roll_call: int = 0  # Not 0 while the circuit waits to hear from every worker before it opens.
    reporters: int = 0
    acknowledged: dict[str, int] = field(default_factory=dict)  # Reporter to its last sequence number.
    commands: dict[str, str] = field(default_factory=dict)  # Command id to why it was refused, or "".
    format: int = FORMAT
    collected: int = 0  # The last collect whose answers through Redis were all counted.
    shared: bool = False  # More than one caller has used the circuit lately.
    answered_at: float = 0  # When the latest good call that the workflow knows of ended.
    # The workers, builds and actions that fail while others are answered.
    failing_alone: list[str] = field(default_factory=list)
    good_probe_after: float | None = None  # A probe that has run for so many seconds counts as good.
    troubled_at: float | None = None  # When anything was last amiss, or 0 if nothing ever was. See `calm.py`.
    last_hour: LastHour = field(default_factory=LastHour)

    def status_at(self, now: float) -> Status:
        """The memo is written only when something is reported, and its last hour may be long past."""
        return replace(self.status, last_hour=self.last_hour.at(now))

    @classmethod
    def blank(cls, key: CircuitKey) -> View:
        return cls(Status(key.component, key.action, key.executor, provider=key.provider))
