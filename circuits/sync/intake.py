"""What one report does to a circuit's record."""

from __future__ import annotations

from itertools import repeat
from typing import TYPE_CHECKING

from tripgate.circuits.sync.protocol import QUIET_SECONDS
from tripgate.circuits.sync.reports import MAX_ACTIONS, Report
from tripgate.circuits.sync.timeline import PLAIN_CALL, Entry

if TYPE_CHECKING:
    from tripgate.circuits.sync.record import CircuitRecord

_RECENT_CALLS = 512
_HANDED_BACK = 2000


def count(record: CircuitRecord, now: float, reporter: str, report: Report, correction: float) -> None:
    record.totals.add(report.totals)
    circuit = record.circuit
    in_outage = circuit.state != "closed" or report.generation < circuit.generation
    record.failure_log.take(now, report, correction, in_outage=in_outage)
    _count_calls(record, now, report, correction, in_outage=in_outage)
    circuit.skipped += report.totals.skipped + report.totals.would_skip
    for caller, at in report.callers.items():
        circuit.note_caller(at + correction, caller)
    if report.totals.good and not report.callers:
        circuit.note_caller(now, "")
    if report.totals.failed:
        record.troubled_at = now
    if report.totals.unjudged:
        record.unjudged_at = now
    if report.actions:
        earlier = [each for each in record.actions if each not in report.actions]
        record.actions = [*earlier, *report.actions][-MAX_ACTIONS:]
    for seen in report.origins.values():
        if seen.good_ended:
            record.answered_at = max(record.answered_at, min(now, seen.good_ended + correction))
    if not record.as_second_released:
        with_failures = not (in_outage or record.disabled)
        record.origins.take(now, reporter, report.origins, correction, with_failures=with_failures)
    _take_probes(record, now, report, correction)
    if circuit.state == "closed" and report.generation >= circuit.generation and not record.disabled:
        _take_marks(record, reporter, report, correction)


def _count_calls(
    record: CircuitRecord, now: float, report: Report, correction: float, *, in_outage: bool
) -> None:
    log = record.call_log
    log.take(now, report, correction)
    if report.has_trouble:
        record.stirrings += record.is_calm(now) and not record.as_second_released
        record.amiss_at, record.kept_until = now, max(record.kept_until, now + QUIET_SECONDS)
    if in_outage or record.incident.held or record.as_second_released:
        log.degradation.pause()
        return
    worker = next((it.worker for it in reversed(record.failure_log.failures)), None)
    if alert := log.alert_for(now, report, correction, worker):
        record.note_event(alert.name, "closed", now, alert.reason, alert.causes, None)


def _take_probes(record: CircuitRecord, now: float, report: Report, correction: float) -> None:
    circuit = record.circuit
    for probe in report.probing:
        circuit.renew_probe(now, probe)
    for it in report.probes:
        if it.alone_at and not record.as_second_released:
            # Its worker could not ask for it. It is as good as a granted one, if one was to be had by then.
            if it.alone_at + correction >= circuit.changed_at:
                circuit.grant_probe(now, it.probe, lease=0)
        elif it.probe not in circuit.leases and record.rules.remembers_handed_back_probes:
            record.handed_back = [*record.handed_back, it.probe][-_HANDED_BACK:]
        record.note_transition(
            circuit.finish_probe(now, it.probe, it.outcome, it.signature, it.retry_after, it.took)
        )


def _take_marks(record: CircuitRecord, reporter: str, report: Report, correction: float) -> None:
    counted, unknown = set(record.failed_calls), repeat("")
    sources, origins = report.sources or unknown, report.failure_origins or unknown
    failures = zip(report.signatures, report.calls, sources, origins, strict=False)
    entries: list[Entry] = []
    for at, good, took in zip(report.times, report.marks, report.durations or repeat(0.0), strict=False):
        source = origin = ""
        if not good:
            signature, call, source, origin = next(failures)
            if call in counted:
                continue
            if call:
                counted.add(call)
                record.failed_calls.append(call)
            record.circuit.count_failure(signature, report.retry_at + correction, took)
        how = (took, source) if record.rules.knows_calls else PLAIN_CALL
        entries.append(((at + correction, good), how, origin))
    del record.failed_calls[:-_RECENT_CALLS]
    record.timeline.add(entries)
    if record.rules.knows_calls:
        record.timeline.note_in_flight(reporter, [began + correction for began in report.in_flight])
    else:
        record.tidy()
