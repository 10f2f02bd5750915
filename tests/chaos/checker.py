"""Holds a run's record against the guarantees. It shares no logic with the code that it checks."""

import itertools
import math
from collections import Counter, defaultdict

from tests.chaos.record import LANES, POLICY, WITHDRAWN

_MOVES = {("closed", "open"), ("open", "half-open"), ("half-open", "open"), ("half-open", "closed")}
_LONGEST_CALL = 9  # Just under the activity's timeout.


def violations(record):
    return [f"{check.__name__}: {complaint}" for check in CHECKS for complaint in check(record)]


def transitions(record):
    unique = {event["id"]: event for event in record.events}
    return sorted(unique.values(), key=lambda event: int(event["id"].rpartition("@")[2]))


def periods(record, state):
    """Each stay in `state`, as the transition that began it and the time that it ended."""
    events = transitions(record)
    ends = [event["at"] for event in events[1:]] + [math.inf]
    return [(event, end) for event, end in zip(events, ends, strict=False) if event["state"] == state]


def deadline(opened):
    return opened["at"] + opened["cooldown_ms"] / 1000


def waste_is_bounded(record):
    """Up to an outage's first probe: the threshold, one more for each worker, and those in flight."""
    outages = defaultdict(list)
    for call in record.model_calls:
        if call.outage:
            outages[call.outage].append(call)
    for number, calls in outages.items():
        wasted = [call for call in calls if call.at < calls[0].at + POLICY.cooldown]
        workers = {call.worker for call in wasted}
        # A worker that is cut off counts to the threshold by itself. It finds that out at its first report.
        alone = {
            call.worker
            for call in record.gate_calls.values()
            if call.alone and calls[0].at < (call.ended or 0) and call.began < calls[0].at + POLICY.cooldown
        }
        allowed = POLICY.threshold + len(workers) * (1 + LANES) + len(alone) * POLICY.threshold
        if len(wasted) > allowed:
            yield f"outage {number} cost {len(wasted)} calls, where {allowed} are allowed"


def only_outages_open_it(record):
    for closed, opened in itertools.pairwise([{"at": 0}, *transitions(record)]):
        during = [call for call in record.model_calls if closed["at"] < call.at < opened["at"]]
        if opened["previous"] == "closed" and not any(call.outage for call in during):
            yield f"{opened['id']} opened on scattered failures"


def open_means_no_calls(record):
    """Binds a worker from its first skip, and one that started during the cooldown from its first call."""
    paid = {call.id: call for call in record.model_calls}
    for opened, _ in periods(record, "open"):
        knows = {worker: at for worker, at in record.started.items() if at > opened["at"]}
        for call in sorted(record.gate_calls.values(), key=lambda call: call.began):
            if call.alone or not opened["at"] < call.began < deadline(opened):
                continue
            if call.id not in paid and call.result == "fallback":
                knows.setdefault(call.worker, call.ended)
            elif call.id in paid and knows.get(call.worker, math.inf) < call.began <= paid[
                call.id
            ].at < deadline(opened):
                yield f"{call.id} reached the model while {opened['id']} held"


def deadlines_never_move(record):
    for opened, ended in periods(record, "open"):
        if ended < deadline(opened) - 0.002:
            yield f"the cooldown of {opened['id']} ended {deadline(opened) - ended:.1f} s early"
        timers = [
            timer for timer in record.cooldown_timers if timer[0] < ended - 0.002 and timer[1] > opened["at"]
        ]
        fits = [
            began - 0.05 <= deadline(opened) - length <= set_at + 0.05 for began, set_at, length in timers
        ]
        if not all(fits):
            yield f"the timers of {opened['id']}, {timers}, are not due at {deadline(opened)}"


def probes_are_exact(record):
    reports = [report for delivery in record.deliveries for report in delivery["reports"]]
    handed_back = {
        probe["probe"] for each in reports for probe in each["probes"] if probe["outcome"] == "neutral"
    }
    for (opened, _), (half_open, ended) in zip(
        periods(record, "open"), periods(record, "half-open"), strict=False
    ):
        grants = {each["probe"]: each for each in record.grants if half_open["at"] <= each["at"] < ended}
        for grant in grants.values():
            held = [
                other
                for other in grants.values()
                if other["at"] <= grant["at"] < other["at"] + other["lease"]
                and other["probe"] not in handed_back
            ]
            if len(held) > POLICY.probes:
                yield f"{len(held)} probes were out at once in {half_open['id']}"
        calls = [
            call
            for call in record.model_calls
            if deadline(opened) <= call.at < ended
            and (made := record.gate_calls[call.id]).began > opened["at"]
            and not made.alone
            and not (made.result is None and _was_alone_then(record, made))
        ]
        if len(calls) > len(grants):
            yield f"{[call.id for call in calls]} reached the model on {len(grants)} grants in {half_open['id']}"


def _was_alone_then(record, killed_call):
    """A killed call never logged whether it went alone, but its worker's others did."""
    others = record.gate_calls.values()
    return any(
        call.alone and call.worker == killed_call.worker and call.began >= killed_call.began - 4
        for call in others
    )


def workers_alone_keep_the_cooldown(record):
    """Cut off, a worker that has begun to skip probes no more often than the cooldown allows."""
    paid = {call.id: call for call in record.model_calls}
    by_worker = sorted(record.gate_calls.values(), key=lambda call: (call.worker, call.began))
    for (_, alone), calls in itertools.groupby(by_worker, key=lambda call: (call.worker, call.alone)):
        calls = list(calls)
        skipping_since = min(
            (call.ended for call in calls if call.result == "fallback" and call.id not in paid),
            default=math.inf,
        )
        probes = [paid[call.id] for call in calls if call.id in paid and call.began > skipping_since]
        failed = list(itertools.takewhile(lambda call: call.blank, probes))
        span = failed[-1].at - failed[0].at if failed else 0
        if alone and len(failed) > 2 + span / POLICY.cooldown:
            yield f"{[call.id for call in failed]} probed too often"


def everything_counts_once(record):
    reports = {
        (delivery["reporter"], report["sequence"]): Counter(report["totals"])
        for delivery in record.deliveries
        for report in delivery["reports"]
    }
    reported = defaultdict(Counter)
    for (reporter, _), totals in reports.items():
        reported[reporter] += totals
    paid, made = {call.id: call for call in record.model_calls}, defaultdict(Counter)
    withdrawn = Counter(call.worker for call in record.gate_calls.values() if call.result == WITHDRAWN)
    for call in record.gate_calls.values():
        outcome = ("failed" if paid[call.id].blank else "good") if call.id in paid else "skipped"
        made[call.worker][outcome] += call.result != WITHDRAWN
    reporters = {call.worker: call.reporter for call in record.gate_calls.values() if call.reporter}
    for worker, calls in made.items():
        said = _merged(reported[reporters.get(worker)])
        if (said - calls).total() > withdrawn[worker] or (calls - said and worker not in record.killed):
            yield f"{worker} made {dict(calls)} and reported {dict(said)}"
    received, counted = _merged(sum(reported.values(), Counter())), _merged(Counter(record.totals))
    if received != counted:
        yield f"the circuit counts {dict(counted)} of {dict(received)} reported"


_WHOLE_CALLS = ("total", "degraded", "would_degrade", "rejected", "throttled")  # The twin checks these.


def _merged(totals):
    """A blank that comes during a shutdown is neutral."""
    attempts = {name: count for name, count in totals.items() if name not in _WHOLE_CALLS}
    return +Counter({**attempts, "failed": totals["failed"] + totals["neutral"], "neutral": 0})


def calls_neither_fail_nor_hang(record):
    paid = Counter(call.id for call in record.model_calls)
    answered = {call.id for call in record.model_calls if not call.blank}
    for call in record.gate_calls.values():
        if call.result is None and call.worker in record.killed:
            continue
        expected = "answer" if call.id in answered else "fallback"
        if call.result not in (expected, WITHDRAWN) or paid[call.id] > 1:
            yield f"{call.id} gave {call.result} after {paid[call.id]} model calls, not {expected}"
        elif call.ended - call.began > _LONGEST_CALL:
            yield f"{call.id} took {call.ended - call.began:.0f} s"


def transitions_are_recorded_once(record):
    events = transitions(record)
    for event in record.events:
        if event not in events:
            yield f"{event['id']} names two different events"
    for earlier, event in itertools.pairwise([{"state": "closed"}, *events]):
        if event["previous"] != earlier["state"] or (event["previous"], event["state"]) not in _MOVES:
            yield f"{event['id']} goes from {event['previous']} to {event['state']} after {earlier['state']}"
    if (opened := sum(event["previous"] == "closed" for event in events)) != record.trips:
        yield f"{record.trips} trips gave {opened} events"


CHECKS = [
    waste_is_bounded,
    only_outages_open_it,
    open_means_no_calls,
    deadlines_never_move,
    probes_are_exact,
    workers_alone_keep_the_cooldown,
    everything_counts_once,
    calls_neither_fail_nor_hang,
    transitions_are_recorded_once,
]
