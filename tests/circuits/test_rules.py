import random

import pytest
from temporalio.converter import DataConverter

from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import MAX_COUNT, Policy
from tripgate.circuits.rules import evidence_for
from tripgate.circuits.sync.reports import OutcomeBuffer
from tripgate.circuits.sync.timeline import PLAIN_CALL, Timeline

LAST_TWENTY = Policy(rate=0.25, min_samples=4, max_samples=20)
EVERY_RULE = [Policy(), Policy(rule="count"), Policy(rate=0.5), LAST_TWENTY, Policy.adaptive()]


def alarms(policy, calls, gap=1):
    """The positions at which the rule is met. `x` is a failure, and `.` a good call."""
    evidence, found = evidence_for(policy), []
    for position, call in enumerate(calls):
        if call == ".":
            evidence.good(policy, position * gap, 1)
        elif evidence.failed(policy, position * gap):
            found.append(position)
    return found


def test_a_good_call_ends_a_streak_but_not_a_count():
    assert alarms(Policy(), "xx.xx.xxx") == [8]
    assert alarms(Policy(rule="count"), "x..x..x") == [6]


@pytest.mark.parametrize("rule", ["consecutive", "count"])
def test_failures_leave_the_window(rule):
    assert alarms(Policy(window=10, rule=rule), "xxxx", gap=5) == [2, 3]
    assert alarms(Policy(window=10, rule=rule), "xxxx", gap=6) == []


def test_a_late_good_call_ends_only_the_streak_before_it():
    policy = Policy()
    evidence = evidence_for(policy)
    evidence.failed(policy, 1)
    evidence.failed(policy, 3)
    evidence.good(policy, 2, 1)
    assert evidence.failed(policy, 1.5) is None
    assert evidence.failed(policy, 4) is None
    assert evidence.failed(policy, 5) == "3 failures in a row"


def test_a_very_long_streak_is_counted_in_bounded_memory():
    policy = Policy(threshold=MAX_COUNT + 50)
    evidence = evidence_for(policy)
    reasons = [evidence.failed(policy, 1) for _ in range(policy.threshold)]
    assert reasons[-1] and not any(reasons[:-1])
    assert len(evidence.times) <= MAX_COUNT


def test_rate_needs_its_samples_and_more_than_its_share():
    assert alarms(Policy(rate=0.5, min_samples=4), "xxxx") == [3]
    assert alarms(Policy(rate=0.5, min_samples=4), "..xxx") == [4]


def test_rate_decides_only_at_a_failure():
    assert alarms(Policy(rate=0.5, min_samples=4), "xxx..x") == [5]


def test_rate_forgets_calls_outside_the_window():
    assert alarms(Policy(window=8, rate=0.5, min_samples=4), "." * 100 + "xxxxx") == [104]


def test_max_samples_keeps_a_long_good_record_from_hiding_an_outage():
    calls = "." * 500 + "x" * 6
    assert alarms(LAST_TWENTY, calls) == [505]
    assert alarms(LAST_TWENTY.changed({"max_samples": None}), calls) == []


@pytest.mark.parametrize("gap", [0, 1, 70, 400])
def test_max_samples_judges_exactly_the_latest_calls_in_the_window(gap):
    calls = "".join(random.Random(gap).choices(".x", [4, 1], k=2000))
    span = min(20, 900 // gap + 1) if gap else 20
    recent = [calls[max(0, end - span) : end] for end in range(1, len(calls) + 1)]
    expected = [
        at for at, seen in enumerate(recent) if seen[-1] == "x" and 4 <= len(seen) < 4 * seen.count("x")
    ]
    assert alarms(LAST_TWENTY, calls, gap) == expected


def test_max_samples_takes_part_of_a_merged_run_of_good_calls():
    batch, circuit, timeline = OutcomeBuffer(), Circuit.new(LAST_TWENTY), Timeline()
    for at in range(5000):
        batch.good(at / 100, LAST_TWENTY.window)
    report = batch.report(1, 0, LAST_TWENTY.window)
    merged = [mark for mark in zip(report.times, report.marks, strict=True) if mark[1] > 20]
    assert merged
    timeline.add([(mark, PLAIN_CALL, "") for mark in merged + [(51, 0)] * 5])
    assert timeline.alarm(circuit) is None
    timeline.add([((52, 0), PLAIN_CALL, "")])
    assert timeline.alarm(circuit).reason == "6 of the last 20 calls failed"


def test_max_samples_puts_a_late_call_in_its_place():
    evidence = evidence_for(LAST_TWENTY)
    for at in range(5):
        evidence.failed(LAST_TWENTY, 100 + at)
    evidence.good(LAST_TWENTY, 50, 1000)
    assert evidence.failed(LAST_TWENTY, 40) is None
    assert evidence.failed(LAST_TWENTY, 60) == "6 of the last 20 calls failed"


def test_max_samples_can_be_set_on_a_running_circuit():
    circuit = Circuit.new(Policy(rate=0.25))
    for at in range(1000):
        circuit.record(at / 1000, 0, "good" if at % 10 else "failed" if at else "good")
    circuit.use(LAST_TWENTY)
    assert [bool(circuit.record(2, 0, "failed")) for _ in range(6)] == [False] * 5 + [True]


@pytest.mark.parametrize("policy", EVERY_RULE, ids=repr)
def test_a_copy_is_independent(policy):
    evidence, twin = evidence_for(policy), evidence_for(policy)
    evidence.failed(policy, 1)
    twin.failed(policy, 1)
    copy = evidence.copy()
    assert copy == twin
    copy.failed(policy, 1)
    assert evidence == twin != copy


@pytest.mark.parametrize("policy", EVERY_RULE, ids=repr)
def test_evidence_survives_temporals_json(policy):
    circuit = Circuit.new(policy)
    circuit.evidence.good(policy, 1.0, 5_000_000)
    circuit.record(2.0, 0, "failed", "empty")
    converter = DataConverter.default.payload_converter
    assert converter.from_payloads(converter.to_payloads([circuit]), [Circuit]) == [circuit]
