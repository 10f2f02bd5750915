"""Failures as they really come: out of order, in bursts, from one caller, and soon over."""

import random

import pytest

from tripgate.circuits.callers import MAX_CALLERS, FailingCallers, hashed_caller
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy
from tripgate.circuits.sync.protocol import Command
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import OutcomeBuffer, ReportEnvelope

LIMITED, EMPTY = "provider_rate_limited", "inference_text_output_empty"
ADAPTIVE = Policy.adaptive(jitter=0)
EVERY_RULE = [
    Policy(),
    ADAPTIVE,
    Policy(rate=0.5, min_samples=3),
    Policy(rate=0.25, min_samples=4, max_samples=20),
]


def trip(circuit, signatures, now=1000, **options):
    return [circuit.record(now, circuit.generation, "failed", each, **options) for each in signatures][-1]


def probe(circuit, outcome, signature=LIMITED):
    now = circuit.probe_at
    circuit.advance(now)
    assert circuit.grant_probe(now, "probe", 1)
    return circuit.finish_probe(now, "probe", outcome, signature)


@pytest.mark.parametrize(
    ("policy", "signatures", "retry_after", "cooldown"),
    [
        (Policy(), [EMPTY] * 3, None, 1800),
        (Policy(), ["provider_key_rejected"] * 3, None, 1800),
        (Policy(), ["provider_out_of_credit"] * 3, 20, 1800),
        (Policy(), [LIMITED] * 3, None, 2),
        (Policy(), [LIMITED] * 3, 20, 20),
        (Policy(), [LIMITED] * 3, 7200, 1800),
        (Policy(), ["provider_server_error", EMPTY, EMPTY], None, 2),
        (Policy(4), [LIMITED, EMPTY, EMPTY, EMPTY], None, 1800),
        (Policy(cooldown=1800), [LIMITED] * 3, 20, 1800),
        (Policy().inheriting(Policy(cooldown=90)), [LIMITED] * 3, None, 90),
        (Policy(3).inheriting(Policy(5)), [LIMITED] * 3, None, 2),
        (Policy().changed({"cooldown": 90}), [LIMITED] * 3, None, 90),
        (Policy(passing_cooldown=7).inheriting(Policy(cooldown=90)), [LIMITED] * 3, None, 7),
        (Policy.adaptive(cooldown=90, jitter=0), [LIMITED] * 6, None, 90),
    ],
)
def test_passing_trouble_is_probed_soon_unless_a_cooldown_was_set(policy, signatures, retry_after, cooldown):
    assert trip(Circuit.new(policy), signatures, retry_after=retry_after).cooldown == cooldown


@pytest.mark.parametrize(("policy", "longest"), [(Policy(), 1800), (ADAPTIVE, 600)])
def test_the_wait_grows_with_the_outage_up_to_the_cooldown(policy, longest):
    circuit = Circuit.new(policy)
    while not trip(circuit, [LIMITED]):
        pass
    waits = [(probe(circuit, "failed", EMPTY).cooldown, circuit.changed_at - 1000) for _ in range(60)]
    assert all(wait == pytest.approx(min(longest, max(2, 0.35 * age))) for wait, age in waits)
    assert waits[-1][0] == longest


def test_a_busy_circuit_waits_less_since_more_good_calls_are_at_stake():
    assert [ADAPTIVE.cooldown_at(2000, skipped, 0, 0.5) for skipped in (10, 400, 10**6)] == [600, 200, 30]


@pytest.mark.parametrize(("closed_for", "cooldown"), [(0, 140), (100, 105), (500, 5)])
def test_only_a_brief_recovery_continues_an_outage(closed_for, cooldown):
    circuit = Circuit.new(ADAPTIVE)
    trip(circuit, [EMPTY] * 6)
    circuit.probe_at = 1400
    probe(circuit, "good")
    assert trip(circuit, [EMPTY] * 6, 1400 + closed_for).cooldown == cooldown


def opens(policy, calls, workers):
    """Whether the workflow, and whether one worker alone, would open on these (start, end, outcome)."""
    record, local = CircuitRecord.new(CircuitKey("a", "b"), 0), Circuit.new(policy)
    record.begin_run(as_first_released=False)
    buffers, alarmed = [OutcomeBuffer() for _ in range(workers)], False
    for sequence, (number, (began, now, outcome)) in enumerate(
        sorted(enumerate(calls), key=lambda it: it[1][1])
    ):
        in_flight = sorted((call[0], index) for index, call in enumerate(calls) if call[0] <= now < call[1])
        local.record(now, 0, outcome, took=now - began, in_flight=[start for start, _ in in_flight])
        if outcome == "good":
            buffers[number % workers].good(now, policy.window, now - began)
            continue
        buffers[number % workers].failed(now, EMPTY, "", now - began)
        for worker, buffer in enumerate(buffers):
            own = [start for start, index in in_flight if index % workers == worker]
            report = buffer.report(sequence + 1, 0, policy.window, own)
            record.receive(now, [ReportEnvelope(str(worker), now, 1, policy, [report], task_queue="q")])
        buffers = [OutcomeBuffer() for _ in range(workers)]
        alarmed |= record.alarm() is not None
    return alarmed, local.state == "open"


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("policy", EVERY_RULE, ids=repr)
def test_quick_errors_among_slow_answers_open_nothing(policy, workers):
    fan_out = [
        (n / 100, n / 100 + (0.1 if n % 10 == 5 else 30), "failed" if n % 10 == 5 else "good")
        for n in range(300)
    ]
    assert opens(policy, fan_out, workers) == (False, False)


@pytest.mark.parametrize("policy", [Policy(), ADAPTIVE], ids=repr)
def test_slow_failures_among_quick_answers_are_not_in_a_row(policy):
    fan_out = [
        (n / 100, n / 100 + (30 if n % 10 == 5 else 1), "failed" if n % 10 == 5 else "good")
        for n in range(80)
    ]
    assert opens(policy, fan_out, 3) == (False, False)


@pytest.mark.parametrize("policy", EVERY_RULE, ids=repr)
def test_an_outage_opens_however_many_calls_are_in_flight(policy):
    chance = random.Random(1)
    calls = [(n / 50, n / 50 + chance.uniform(0.5, 2), "failed") for n in range(200)]
    calls += [(n / 5 + 0.001, 600, "good") for n in range(-10, 1)]
    assert opens(policy, calls, 3) == (True, True)


def trips(circuit, calls):
    """Each call is a caller's letter: a capital fails."""
    for now, letter in enumerate(calls):
        circuit.note_caller(now, letter.lower())
        if circuit.record(now, 0, "failed" if letter.isupper() else "good", caller=letter.lower()):
            return now + 1
    return None


@pytest.mark.parametrize(
    ("calls", "opens_at"),
    [
        ("A" * 9, 6),
        ("b" + "A" * 200, None),
        ("b" + "A" * 50 + "B" + "A" * 50, None),
        ("b" + "A" * 50 + "BC", 53),
        ("Ab" * 200, None),
        ("abABABAB", 8),
        ("ABCDEF", 6),
    ],
)
def test_one_caller_opens_it_only_when_others_confirm_or_there_are_none(calls, opens_at):
    assert trips(Circuit.new(ADAPTIVE), calls) == opens_at


def test_a_caller_that_keeps_failing_does_not_make_the_others_misses_an_outage():
    chance = random.Random(1)
    calls = [
        chance.choice("Aa") if n % 3 == 0 else chance.choices("bcDE", [97, 97, 3, 3])[0]
        for n in range(20_000)
    ]
    assert trips(Circuit.new(ADAPTIVE), calls) is None


def test_a_half_failing_model_opens_with_few_callers():
    assert trips(Circuit.new(ADAPTIVE), "AbCaBc" * 50) < 100


def test_bursts_are_learned_and_a_dead_model_still_opens_in_six_calls():
    chance, circuit, now = random.Random(1), Circuit.new(ADAPTIVE), 0
    for _ in range(100):
        burst = [chance.choice(["failed", "good"]) for _ in range(chance.randrange(6))]
        for outcome in ["good"] * 150 + burst + ["good"] + burst:
            now += 1
            assert circuit.record(now, 0, outcome) is None
    circuit.record(now, 0, "good")
    circuit.evidence.good(ADAPTIVE, now, 100)
    assert not trip(circuit, [EMPTY] * 5, now + 1)
    assert trip(circuit, [EMPTY], now + 1)


def test_a_failing_caller_costs_few_calls_and_returns_with_its_first_success():
    circuit, paid = Circuit.new(ADAPTIVE), 0
    failing = FailingCallers(circuit)
    for now in range(3600):
        circuit.note_caller(now, "a"), circuit.note_caller(now, "b")
        assert failing.wait_of(now, "b") == 0
        if not failing.wait_of(now, "a"):
            failing.record(now, "a", "failed")
            paid += 1
    assert 5 < paid < 80
    failing.record(3600, "a", "good")
    assert failing.wait_of(3600, "a") == 0


def test_a_lone_caller_is_left_to_the_circuit_and_callers_are_bounded():
    circuit = Circuit.new(ADAPTIVE)
    failing = FailingCallers(circuit)
    circuit.note_caller(0, "a")
    for _ in range(9):
        failing.record(0, "a", "failed")
    assert failing.wait_of(0, "a") == 0
    circuit.note_caller(0, "b")
    assert failing.wait_of(0, "a") == 5
    for number in range(MAX_CALLERS):
        failing.record(0, str(number), "failed")
    assert failing.wait_of(0, "a") == 0


def test_a_callers_hash_differs_by_circuit_and_takes_any_text():
    assert len({hashed_caller(circuit, name) for circuit in "xy" for name in ("a", "\ud800", "é")}) == 6


def test_a_run_of_the_first_release_keeps_that_releases_rules():
    record = CircuitRecord.new(CircuitKey("a", "b"), 0)
    record.begin_run(as_first_released=True)
    buffer = OutcomeBuffer()
    for at in (1, 2, 3):
        buffer.failed(at, LIMITED, "", 0.1)
    record.receive(3, [ReportEnvelope("w", 3, 1, Policy(), [buffer.report(1, 0, 900, [1.5, 2.5])])])
    record.decide(3)
    assert (record.circuit.state, record.circuit.cooldown) == ("open", 1800)
    record.obey(4, Command("id", "override", "me", changes={"passing_cooldown": 5}))
    assert "0.1.0" in record.view().commands["id"]
