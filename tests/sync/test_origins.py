"""A worker, a build or an action that fails alone opens nothing, and an outage still does."""

import itertools
import random

import pytest

from tripgate import Policy
from tripgate.activities.wire import from_json, to_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import PROTOCOL, OutcomeBuffer, ReportEnvelope

NOW = 1_800_000_000.0
BLANK, KEY = "inference_text_output_empty", "provider_key_rejected"


class Fleet:
    """Each call is reported as it ends. An origin's first name is its worker's."""

    def __init__(self, policy=None, *, as_second_released=False):
        self.policy, self.now, self._numbers = policy or Policy(), NOW, itertools.count(1)
        self.record = CircuitRecord.new(CircuitKey("c", "a"), NOW)
        self.record.as_first_released, self.record.as_second_released = False, as_second_released

    @property
    def state(self):
        return self.record.circuit.state

    @property
    def alone(self):
        return self.record.view().failing_alone

    def call(self, origin, signature=None, *, times=1, after=0.1, in_flight=()):
        for _ in range(times):
            self.now += after
            buffer = OutcomeBuffer()
            if signature:
                buffer.seen(origin).add_failure(self.now, signature)
                buffer.failed(self.now, signature, "", origin=origin)
            else:
                buffer.seen(origin).add_good(self.now, self.now)
                buffer.good(self.now, self.policy.window)
            report = buffer.report(next(self._numbers), self.record.circuit.generation, 900, in_flight)
            envelope = ReportEnvelope(
                origin.split()[0], self.now, 0, self.policy, [report], protocol=PROTOCOL
            )
            self.record.receive(self.now, [envelope])
            self.record.decide(self.now)
            self.record.tidy()
        return self

    def shown_to_fail_alone(self, bad="w1 b1", good="w2 b1"):
        return self.call(bad, BLANK).call(good).call(bad, BLANK)


@pytest.mark.parametrize(
    "policy", [Policy(), Policy(rule="count"), Policy(rate=0.3, min_samples=4), Policy.adaptive()], ids=repr
)
def test_under_every_rule_a_worker_that_fails_while_another_is_answered_opens_nothing(policy):
    fleet = Fleet(policy).shown_to_fail_alone()
    for _ in range(20):
        fleet.call("w1 b1", BLANK, times=20).call("w2 b1")
    assert (fleet.state, fleet.alone) == ("closed", ["w1"])


def test_the_last_failures_of_a_worker_that_has_recovered_open_nothing():
    fleet, buffer = Fleet(Policy(rule="count")).shown_to_fail_alone(), OutcomeBuffer()
    for at in (fleet.now + 1, fleet.now + 2, fleet.now + 3):
        buffer.seen("w1 b1").add_failure(at, BLANK)
        buffer.failed(at, BLANK, "", origin="w1 b1")
    buffer.seen("w1 b1").add_good(now := fleet.now + 4, now)
    buffer.good(now, 900)
    envelope = ReportEnvelope("w1", now, 0, fleet.policy, [buffer.report(100, 0, 900)], protocol=PROTOCOL)
    fleet.record.receive(now, [envelope])
    assert (fleet.record.alarm(), fleet.alone) == (None, [])


def test_the_rules_of_0_2_0_know_no_origins():
    fleet = Fleet(as_second_released=True).shown_to_fail_alone().call("w1 b1", BLANK, times=2)
    assert (fleet.state, fleet.alone) == ("open", [])


def test_the_others_failures_still_open_it_and_the_lone_worker_is_remembered():
    fleet = Fleet().shown_to_fail_alone().call("w2 b1", BLANK, times=3)
    assert fleet.state == "open"
    fleet.record = from_json(to_json(fleet.record), CircuitRecord)
    assert fleet.alone == ["w1"]


def test_its_failures_count_again_once_nobody_else_has_been_answered_for_half_a_minute():
    fleet = Fleet().shown_to_fail_alone().call("w1 b1", BLANK, times=28, after=1)
    assert fleet.state == "closed"
    assert fleet.call("w1 b1", BLANK, times=5, after=1).state == "open"


def test_its_run_of_failures_is_not_taken_for_chance_because_its_build_is_answered_elsewhere():
    fleet = Fleet().call("wq/2 b1").call("wq/1 b1", BLANK, times=5).call("wq/2 b1")
    assert (fleet.state, fleet.alone) == ("closed", ["wq/1"])


def test_its_recovery_does_not_bring_its_failures_back():
    fleet = Fleet().shown_to_fail_alone().call("w1 b1", BLANK, times=10).call("w1 b1")
    assert (fleet.state, fleet.alone) == ("closed", [])


@pytest.mark.parametrize(
    ("bad", "signature", "waits"),
    [
        ("w1 b1 a1", BLANK, False),
        ("w1 b1 a1", KEY, True),
        ("w1 b2 a1", BLANK, True),
        ("w2 b1 a2", BLANK, True),
    ],
)
def test_an_alarm_on_one_key_build_or_action_waits_ten_seconds_for_the_others(bad, signature, waits):
    fleet = Fleet().call("w2 b1 a1").call(bad, signature, times=9, after=1)
    assert (fleet.state == "closed") == waits
    assert fleet.call(bad, signature, after=2).state == "open"


def test_whatever_fails_it_waits_for_a_worker_on_the_same_task_queue():
    assert Fleet().call("wq/2 b1").call("wq/1 b1", BLANK, times=9, after=1).state == "closed"


@pytest.mark.parametrize(("began_before", "state"), [(5, "closed"), (70, "open")])
def test_it_waits_for_a_call_that_another_worker_began_in_the_last_minute(began_before, state):
    fleet = Fleet().call("wq/2 b1")
    fleet.now += 100
    fleet.record.timeline.in_flight["wq/2"] = [fleet.now - began_before]
    fleet.record.reporters.heard["wq/2"] = (1, fleet.now)
    assert fleet.call("wq/1 b1", BLANK, times=5).state == state


def test_it_does_not_wait_where_the_failures_are_scattered_over_the_workers():
    fleet = Fleet(Policy(rule="count"))
    for worker in ("wq/1 b1", "wq/2 b1", "wq/1 b1"):
        fleet.call(worker).call(worker, BLANK)
    assert fleet.state == "open"


def test_it_waits_no_longer_once_another_fails_too():
    assert Fleet().call("w2 b1").call("w1 b1", KEY, times=5).call("w2 b1", KEY).state == "open"


def test_a_build_is_told_from_the_model_across_its_workers():
    fleet = Fleet().call("w0 b1")
    for number in range(1, 30):
        fleet.call(f"w{number} b2", BLANK)
        if number % 5 == 0:
            fleet.call("w0 b1")
    assert (fleet.state, fleet.alone) == ("closed", ["b2"])


@pytest.mark.parametrize("seed", range(5))
def test_where_every_worker_of_a_large_fleet_fails_half_its_calls_it_still_opens_soon(seed):
    luck, fleet = random.Random(seed), Fleet(Policy(rate=0.4, min_samples=300))
    for _ in range(500):
        fleet.call(f"w{luck.randrange(80)} b1", BLANK if luck.random() < 0.5 else None)
    assert fleet.state == "open"


def test_names_are_bounded():
    fleet = Fleet()
    for number in range(600):
        fleet.call(f"w{number} b1")
    assert len(fleet.record.origins.seen) == 500


@pytest.mark.parametrize(("silent_for", "state"), [(1, "closed"), (4, "open")])
def test_the_calls_of_a_worker_that_has_gone_silent_dilute_no_rate(silent_for, state):
    fleet = Fleet(Policy(rate=0.5, min_samples=2)).call("w2 b1", in_flight=[NOW] * 100)
    fleet.now += silent_for
    assert fleet.call("w1 b1", BLANK, times=3).state == state
