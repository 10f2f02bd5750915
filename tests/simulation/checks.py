"""Holds a run's record against docs/guarantees.md. It shares no logic with the code that it checks.

Each check yields the time and the text of a complaint. A fault excuses only what the manual says that it may.
"""

import dataclasses
import itertools
import math
from collections import Counter, defaultdict

from tests.simulation.loop import EPOCH

SPREAD = 2.5  # Seconds for a change in the memo to reach every worker, however the news travels.
NEWS = 3.0 + SPREAD  # The same, from the failure that must raise the alarm.
BUDGET, BURST = 20, 300  # Requests a second for each process, and how far it may get ahead of that.
_FLUSH_SECONDS = 5
_MOVES = {("closed", "open"), ("open", "half-open"), ("half-open", "open"), ("half-open", "closed")}


def violations(record):
    return sorted((at, check.__name__, text) for check in CHECKS for at, text in check(record))


def _admitted(record, start, end):
    return [call for call in record.calls if call.admitted and start <= call.decided < end]


def _evidence(record, period):
    """The calls that a closed circuit can judge by, in the order in which they ended."""
    # Workers that have not noticed a termination go on in the last generation that they read.
    start = period.at if period.generation else -1
    calls = [call for call in _admitted(record, start, period.until) if call.outcome in ("good", "failed")]
    return sorted((call for call in calls if call.ended < period.until), key=lambda call: call.ended)


def _by_start(record, period):
    """Those calls in the order in which they began, with the good ones that ended too late to be among them."""
    start = period.at if period.generation else -1
    calls = _admitted(record, start, period.until)
    known = [
        it for it in calls if it.outcome == "good" or (it.outcome == "failed" and it.ended < period.until)
    ]
    return sorted(known, key=lambda call: call.decided)


def _lone_failures(calls, least):
    """Those in runs of at least so many from one worker or action, since whose first another was answered.

    An answer that came long after a failure was too late to excuse it.
    """
    lone, goods = set(), [call for call in calls if call.outcome == "good"]
    for kind in ("worker", "action"):
        own = defaultdict(list)
        for call in sorted(calls, key=lambda call: call.decided):
            own[getattr(call, kind)].append(call)
        for name, its_calls in own.items():
            others = [good.decided for good in goods if getattr(good, kind) != name]
            for outcome, run in itertools.groupby(its_calls, key=lambda call: call.outcome):
                run = list(run)
                if outcome == "failed" and len(run) >= least:
                    answered = min((at for at in others if at > run[0].decided), default=math.inf)
                    lone.update(call for call in run if answered < call.decided + NEWS)
    return lone


def _rule_met_at(policy, calls, spare=0):
    """When these calls first met the rule, with so many failures to spare. No run outlasts a window."""
    streak = failures = 0
    for number, call in enumerate(calls, 1):
        if call.outcome == "good":
            streak = 0
            continue
        streak, failures = streak + 1, failures + 1
        if policy.rule == "rate":
            met = number - spare >= policy.min_samples and (failures - spare) / (number - spare) > policy.rate
        elif policy.rule == "adaptive":  # It takes at least 3 failures, and at most 6 in a row.
            met = streak >= 6 + spare if spare else failures >= 3 and call.outage
        else:
            met = (streak if policy.rule == "consecutive" else failures) >= policy.threshold + spare
        if met:
            return max(each.ended for each in calls[number - streak : number])
    return math.inf


def waste_is_bounded(record):
    """Guarantee 1. Calls that begin before the news can have reached their worker are in flight."""
    policy = record.policy
    for period, following in itertools.zip_longest(record.periods, record.periods[1:]):
        if period.state != "closed" or (period.at and not period.generation):  # After a termination.
            continue
        calls = _evidence(record, period)
        if any(call.caller for call in calls):  # One caller's failures need not open it.
            continue
        workers = len({call.worker for call in calls})
        lone = _lone_failures(_by_start(record, period), least=2)
        due = _rule_met_at(policy, [call for call in calls if call not in lone], spare=workers)
        if policy.rule in ("consecutive", "adaptive"):
            by_start = [call for call in _by_start(record, period) if call not in lone]
            due = max(due, _rule_met_at(policy, by_start, spare=workers))
        if policy.rule == "count":  # Failures between good calls wait for a routine report.
            due += 2.4 + 0.6 * workers
        late = _admitted(record, due + NEWS, period.until)
        still_down = all(call.outcome == "failed" for call in calls if due <= call.ended <= due + NEWS)
        if late and (still_down or policy.rule == "count") and not record.disturbed(period.at, due + NEWS):
            yield late[0].decided, f"{len(late)} calls were made long after the rule was met at {due:.2f}"
        alone_in_sequence = workers == record.lanes == 1 and policy.rule in ("consecutive", "count")
        if alone_in_sequence and following and not record.disturbed(period.at, period.until):
            met = _rule_met_at(policy, calls)
            if extra := _admitted(record, met, period.until):
                yield extra[0].decided, f"one worker made {len(extra)} calls past the threshold"


def no_trips_from_late_news(record):
    """Guarantee 2. A worker that was killed, cut off or had a wrong clock may have held what lay between."""
    for closed, opened in itertools.pairwise(record.periods):
        if (closed.state, opened.state) != ("closed", "open"):
            continue
        calls = (_by_start if record.policy.rule == "consecutive" else _evidence)(record, closed)
        is_exempt = record.skewed or record.left_early or record.disturbed(closed.at, opened.shown)
        if is_exempt and record.policy.rule != "count":
            calls = [call for call in calls if call.outcome == "failed"]
            if record.policy.rule in ("rate", "adaptive") and calls:
                continue
        if _rule_met_at(record.policy, calls) == math.inf:
            marks = "".join("x" if call.outcome == "failed" else "." for call in calls[-60:])
            yield opened.shown, f"it opened on calls that never met the rule: {marks}"


def what_fails_alone_opens_nothing(record):
    """Guarantee 7. The circuit may open before it has seen the difference, so this takes a long run."""
    for closed, opened in itertools.pairwise(record.periods):
        if (
            opened.state != "open"
            or record.skewed
            or record.left_early
            or record.disturbed(closed.at, opened.shown)
        ):
            continue
        calls = _evidence(record, closed) if closed.state == "closed" else []
        failures = {call for call in calls if call.outcome == "failed"}
        has_one_origin = 1 in (len({it.worker for it in failures}), len({it.action or it for it in failures}))
        if has_one_origin and failures == _lone_failures(calls, least=10):
            yield (
                opened.shown,
                f"it opened on the failures of {sorted({call.worker for call in failures})} alone",
            )


def open_means_open(record):
    """Guarantee 3. A worker that has read the opening is bound by it whatever happens next."""
    for period in (each for each in record.periods if each.state == "open"):
        deadline = min(*period.deadlines, period.until)
        for call in _admitted(record, period.shown, deadline - 0.01):
            if call.knew == period.generation:
                bound = not (call.alone and call.worker in record.skewed) and not call.began < period.shown
            else:
                bound = call.began > period.shown + SPREAD and not record.disturbed(period.at, call.decided)
            if bound:
                yield call.decided, f"{call.worker} called the model, though it was open until {deadline:.2f}"


def deadlines_never_move(record):
    for period, following in itertools.pairwise(record.periods):
        if period.state != "open" or period.terminated:
            continue
        if len(period.deadlines) != 1:
            yield period.shown, f"one opening had the deadlines {sorted(period.deadlines)}"
        late = following.at - min(period.deadlines)
        if late < -0.002 or (late > SPREAD and not record.disturbed(period.at, following.at)):
            yield following.shown, f"the cooldown ended {late:+.2f} s from its deadline"


def probes_are_exact(record):
    """Guarantee 4. Only a worker that a fault cut off may send probes of its own."""
    policy = record.policy
    for period, following in itertools.zip_longest(record.periods, record.periods[1:]):
        if period.state != "half-open":
            continue
        calm = not record.disturbed(period.at, period.until)
        granted = [call for call in record.calls if call.probe and call.generation == period.generation]
        probes = [call for call in granted if not call.alone]
        if calm:  # The memo comes with the first grant, and the last can outlive the state.
            others = _admitted(record, period.at, period.until)
            probes = granted + [call for call in others if call not in granted and call.began > period.at - 1]
            used = [call for call in probes if call.outcome != "neutral"]
            if len(used) > max(policy.probes, policy.successes or 0):
                yield used[-1].decided, f"{len(used)} probes were made, for probes={policy.probes}"
        for call in probes:
            out = [each for each in probes if each.decided <= call.decided < (each.ended or each.decided)]
            if len(out) > policy.probes:
                yield call.decided, f"{len(out)} probes were out at once, for probes={policy.probes}"
                break
        if following and not period.terminated:
            made = {
                *granted,
                *(it for it in record.calls if it.probe and it.alone and (it.ended or 0) > period.at),
            }
            results = Counter(call.outcome for call in made if call.ended and call.ended < period.until)
            needed = (
                ("failed", 1) if following.state == "open" else ("good", policy.successes or policy.probes)
            )
            if policy.rule == "adaptive":  # A probe that outlives the failures is good news.
                results["good"] += sum(
                    it.decided + 2 <= period.until <= (it.ended or math.inf) for it in granted
                )
            if results[needed[0]] < needed[1]:
                yield following.shown, f"it became {following.state} on the probes {dict(results)}"


def everything_counts_once(record):
    """Guarantee 5, and that nothing counts which these workers did not do."""
    made = Counter(call.outcome for call in record.calls)
    for outcome in ("good", "failed", "neutral", "skipped"):
        counted, lost = record.totals.get(outcome, 0), record.killed
        if outcome != "failed":  # A circuit that has never failed gets no reports.
            lost = lost | record.left_early if record.totals else {call.worker for call in record.calls}
        kept = sum(call.outcome == outcome and call.worker not in lost for call in record.calls)
        least = 0 if record.had("termination") else kept
        if not least <= counted <= made[outcome]:
            yield math.inf, f"the circuit counts {counted} {outcome} calls of {made[outcome]}"
    if foreign := record.policies - {(record.policy.rule, record.policy.threshold)}:
        yield math.inf, f"the circuit followed a policy that none of its workers has: {foreign}"


def calls_neither_fail_nor_hang(record):
    """Guarantee 8."""
    yield from record.errors
    for call in record.calls:
        if call.decided is None and call.worker not in record.killed:
            yield call.began, f"a call on {call.worker} was never decided"
        elif call.decided and call.decided - call.began > call.patience + 0.001:
            yield call.decided, f"a call on {call.worker} waited {call.decided - call.began:.2f} s"


def one_event_for_each_transition(record):
    """Guarantee 9. A termination loses what was not yet delivered.

    The callback may miss a closing from the second opening on, and then misses the opening that follows it too.
    """
    by_id, ids, openings, was_told_open = defaultdict(list), defaultdict(set), 0, False
    for receiver, event in record.events:
        by_id[event.id].append(dataclasses.replace(event, pages=None))
        ids[receiver, event.previous, event.state, round(event.at - EPOCH, 4)].add(event.id)
    for name, events in by_id.items():
        if any(event != events[0] for event in events):
            yield events[0].at - EPOCH, f"{name} names two different events"
    for earlier, period in itertools.pairwise(record.periods):
        if earlier.terminated:
            continue
        move = earlier.state, period.state
        if move not in _MOVES:
            yield period.shown, f"it went from {move[0]} to {move[1]}"
        openings += move[0] == "closed"
        for receiver in ("telemetry", "callback") if "closed" in move else ("telemetry",):
            found = ids.pop((receiver, *move, round(period.at, 4)), ())
            is_held = receiver == "callback" and openings > 1 and was_told_open
            if receiver == "callback" and found:
                was_told_open = move[0] == "closed"
            if len(found) > 1 or not (found or is_held or record.had("termination")):
                yield period.shown, f"the {receiver} got {len(found)} events for {move[0]} to {move[1]}"
    for receiver, previous, state, at in ids:
        yield at, f"the {receiver} was told of {previous} to {state}, which did not happen"


def nobody_is_cut_off_without_a_fault(record):
    for at, worker in record.cut_offs:
        if not record.disturbed(at, at):
            yield at, f"{worker} was cut off"


def no_bystander(record):
    """No process ever gets ahead of its budget of requests, but for a stopping one's last reports."""
    for worker, times in record.requests.items():
        flushes = [at for at, name in record.flushes if name == worker]
        spent, last = 0, 0
        for at in times:
            if not any(0 <= at - flush <= _FLUSH_SECONDS for flush in flushes):
                spent, last = max(0, spent - (at - last) * BUDGET) + 1, at
            if spent > BURST:
                yield at, f"{worker} is {spent:.0f} requests ahead of {BUDGET} a second"
                break


def everyone_recovers(record):
    if record.unrecovered:
        yield math.inf, f"long after the last fault, {'; '.join(record.unrecovered[:5])}"


CHECKS = [
    waste_is_bounded,
    no_trips_from_late_news,
    what_fails_alone_opens_nothing,
    open_means_open,
    deadlines_never_move,
    probes_are_exact,
    everything_counts_once,
    calls_neither_fail_nor_hang,
    one_event_for_each_transition,
    nobody_is_cut_off_without_a_fault,
    no_bystander,
    everyone_recovers,
]
