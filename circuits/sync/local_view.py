"""What a call is told from a view or from the local circuit, and how the local circuit follows a view."""

from __future__ import annotations

from tripgate.circuits.machine import Circuit
from tripgate.circuits.status import Status
from tripgate.circuits.sync.phases import Admission
from tripgate.circuits.sync.process import Process


def follow_view(local: Circuit, status: Status, process: Process, now: float, *, is_alone: bool) -> None:
    if status.state == "closed":
        local.reset(now, status.reason)
        return
    wait = None if status.state == "open" else 0.0
    if status.probe_at is not None:
        wait = min(process.until(status.probe_at, now), status.cooldown or 0)
    if is_alone and wait is not None:
        # A worker that probes by itself would probe twice in a cooldown if it took the circuit's turn too.
        local.advance(now)
        if local.leases and wait > 0:  # Open means open, whatever its own probe finds.
            wait = status.cooldown
        elif local.leases or (local.probe_at or 0) > now + wait:
            return
    local.force_open(now, status.reason, wait)
    if status.state == "half-open":
        local.end_cooldown(now, status.reason)


def refusal_by_view(local: Circuit, status: Status, process: Process, now: float) -> Admission | None:
    """None if the call is admitted."""
    if status.state == "half-open":
        return Admission(False, "half-open", status.generation, retry_after=0.0)
    if status.state == "open":
        wait = None if status.probe_at is None else max(0, process.until(status.probe_at, now))
        return Admission(False, "open", status.generation, retry_after=wait)
    if local.state != "closed":  # Out of patience, on this worker's own alarm.
        return Admission(False, "open", status.generation, retry_after=local.cooldown)
    return None


def admit_locally(circuit: Circuit, now: float, probe: str, lease: float, generation: int) -> Admission:
    """What a circuit that no workflow holds says to a call."""
    circuit.advance(now)
    if circuit.state == "closed":
        return Admission(True, "closed", generation)
    if lease and circuit.grant_probe(now, probe, lease):
        return Admission(True, "half-open", generation, probe)
    wait = None if circuit.probe_at is None else circuit.probe_at - now
    return Admission(
        False, circuit.state, generation, retry_after=0.0 if circuit.state == "half-open" else wait
    )
