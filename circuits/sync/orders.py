"""What an operator's command does to a circuit's record."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from tripgate.circuits import events
from tripgate.circuits.policy import Policy, seconds
from tripgate.circuits.sync.protocol import MAX_NOTE_LENGTH, Command

if TYPE_CHECKING:
    from tripgate.circuits.sync.record import CircuitRecord


def obey(record: CircuitRecord, now: float, command: Command) -> None:
    circuit, by = record.circuit, command.by[:MAX_NOTE_LENGTH]
    note = command.reason[:MAX_NOTE_LENGTH]

    def because(action: str) -> str:
        return f"{action}: {note}" if note else action

    if command.kind == "override":
        _overridden(record, command.changes)
        record.override = command.changes
        apply_policy(record)
        reason = because("policy overridden" if command.changes else "override removed")
        record.note_event(events.STEERED, circuit.state, now, reason, dict(circuit.failure_counts), by)
    elif command.kind == "epoch" and (record.disabled or (circuit.state == "open" and record.changed_by)):
        pass  # A pool's epoch leaves an operator's orders standing.
    elif command.kind == "probe":
        if circuit.state == "closed":
            raise ValueError("the circuit is closed, so there is no cooldown to end")
        if circuit.leases and not record.as_second_released:  # Their workers may be dead.
            circuit.leases = {}
            counts = dict(circuit.failure_counts)
            record.note_event(events.STEERED, circuit.state, now, because("probes freed"), counts, by)
        record.note_transition(circuit.end_cooldown(now, because("probe requested")), by)
    else:
        duration = None if command.duration is None else seconds("duration", command.duration)
        record.timeline.fold(circuit)
        record.disabled = command.kind == "disable"
        if command.kind == "open":
            record.note_transition(circuit.force_open(now, because("forced open"), duration), by)
        else:
            record.note_transition(
                circuit.reset(now, because("disabled" if record.disabled else "reset")), by
            )


def apply_policy(record: CircuitRecord) -> None:
    policy = _overridden(record, {})
    # An override that no longer fits a redeployed policy must not stop the circuit.
    with suppress(TypeError, ValueError):
        policy = _overridden(record, record.override)
    record.circuit.use(policy)
    record.circuit.evidence = record.rules.evidence(record.circuit.evidence)


def _overridden(record: CircuitRecord, changes: dict[str, Any]) -> Policy:
    policy = (record.rollout.current or Policy()).changed(changes)
    record.rules.check_override(changes)
    return record.rules.policy(policy)
