"""What a circuit keeps for the person on call. It holds no prompt, no output and no provider's message."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.cost import NO_USAGE, Usage

KEPT_FAILURES = 5
MAX_ID_BYTES = 1000  # Temporal's own limit for a workflow id, unless an operator has raised it.


@dataclass(frozen=True, slots=True)
class FailureDetails:
    """One failed call. What was not known, or is left out by `record_ids=False`, is None."""

    at: float
    signature: str
    workflow_id: str | None = None
    run_id: str | None = None
    model: str | None = None
    http_status: int | None = None
    trace_id: str | None = None
    usage: Usage | None = None
    worker: str | None = None  # Its identity in Temporal.
    build: str | None = None  # Its deployment version, or the build id that it was given.

    def check(self) -> None:
        if len((self.workflow_id or "").encode()) > MAX_ID_BYTES:
            raise ValueError("workflow_id is too long")


@dataclass(frozen=True, slots=True)
class Outage:
    """From when a closed circuit opened until it closed again. Workers report their last skips a little later."""

    opened_at: float
    reason: str
    by: str | None = None  # The operator who opened it, if one did.
    closed_at: float | None = None
    failure_counts: dict[str, int] = field(default_factory=dict)
    # The first and last failures that opened it, oldest first.
    failures: list[FailureDetails] = field(default_factory=list)
    skipped: int = 0  # The calls skipped, or in shadow mode the calls that would have been.
    saved: Usage = NO_USAGE  # An estimate.
    wasted: Usage = NO_USAGE  # From the first of its failures on.
