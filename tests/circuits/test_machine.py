"""The state machine against a model that keeps every outcome and recomputes everything."""

import math
from collections import Counter
from itertools import takewhile

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy

OUTCOMES = st.sampled_from(["failed", "good", "neutral"])
PROBES = st.sampled_from("abcd")
SHARED_FIELDS = {
    "threshold": st.integers(1, 4),
    "window": st.sampled_from([8, 32]),  # With whole seconds, the rate rule's steps then lose nothing.
    "cooldown": st.sampled_from([2, 5]),
    "probes": st.integers(1, 3),
    "successes": st.none() | st.integers(1, 4),
    "backoff": st.sampled_from([2, 1, 3.5]),
    "max_cooldown": st.sampled_from([None, 12, 5]),
    "jitter": st.sampled_from([0, 0.5]),
    "memory": st.sampled_from([0, 10, 1000]),
}
RULE_FIELDS = {
    "consecutive": {},
    "count": {},
    "rate": {"rate": st.sampled_from([0, 0.25, 0.5]), "min_samples": st.integers(1, 6)},
    "adaptive": {"normal_rate": st.sampled_from([0.02, 0.04, 0.1])},  # Learning has its own tests.
}


def rule_is_met(policy, calls):
    """`calls` holds (time, failed) since the circuit closed, and ends in a failure."""
    if policy.rule == "adaptive":
        return change_is_evident(policy, calls)
    recent = [failed for at, failed in calls if at >= calls[-1][0] - policy.window]
    if policy.rule == "rate":
        return len(recent) >= policy.min_samples and sum(recent) > policy.rate * len(recent)
    counted = recent if policy.rule == "count" else takewhile(bool, reversed(recent))
    return sum(counted) >= policy.threshold


def change_is_evident(policy, calls):
    """Tries every call as the point of change."""
    normal, failures, good, later_failure = policy.normal_rate, 0, 0, calls[-1][0]
    for at, failed in reversed(calls):
        if failed and later_failure - at > policy.window:
            break
        later_failure = at if failed else later_failure
        failures, good = failures + failed, good + (not failed)
        odds = (0.28 / normal) ** failures * (0.72 / (1 - normal)) ** good
        if odds >= math.exp(10.7) or (not good and normal**failures <= math.exp(-12.4)):
            return True
    return False


class CircuitAgainstModel(RuleBasedStateMachine):
    """A subclass gives `rule_name`, and `seen` to count what the runs reached."""

    @initialize(data=st.data())
    def start(self, data):
        fields = data.draw(st.fixed_dictionaries(SHARED_FIELDS | RULE_FIELDS[self.rule_name]))
        self.policy = Policy(rule=self.rule_name, **fields)
        self.circuit = Circuit.new(self.policy, seed="model")
        self.now, self.state, self.generations = 1000, "closed", [0]
        self.calls, self.leases, self.good_probes, self.failures = [], {}, 0, 0
        self.probe_at, self.closed_at, self.openings = None, 0, 0

    def expect(self, transition, state):
        assert (transition.previous, transition.state, transition.at) == (self.state, state, self.now)
        assert transition.generation > self.generations[-1]
        assert sum(transition.failure_counts.values()) == self.failures
        self.seen[self.state, state] += 1
        self.generations.append(transition.generation)
        self.state, self.leases, self.good_probes, self.probe_at = state, {}, 0, None
        if state == "closed":
            self.calls, self.failures, self.closed_at = [], 0, self.now

    def expect_trip(self, transition):
        policy = self.policy
        if self.state == "closed" and self.now - self.closed_at >= policy.memory:
            self.openings = 0
        cap = policy.max_cooldown or 10 * policy.cooldown
        plain = min(cap, policy.cooldown * policy.backoff**self.openings)
        self.seen["capped" if plain == cap else "grown" if plain > policy.cooldown else "first"] += 1
        self.openings += 1
        self.expect(transition, "open")
        assert plain * (1 - policy.jitter) <= transition.cooldown <= min(cap, plain * (1 + policy.jitter))
        self.probe_at = self.now + transition.cooldown

    @rule(
        outcomes=st.lists(OUTCOMES, min_size=1, max_size=6) | st.just(["failed"] * 6), gap=st.integers(0, 3)
    )
    def calls_end(self, outcomes, gap):
        for outcome in outcomes:
            self.time_passes(gap)
            transition = self.circuit.record(self.now, self.generations[-1], outcome, "empty")
            counts = self.state == "closed" and outcome != "neutral"
            if counts:
                self.calls.append((self.now, outcome == "failed"))
                self.failures += outcome == "failed"
            if counts and outcome == "failed" and rule_is_met(self.policy, self.calls):
                self.expect_trip(transition)
            else:
                assert transition is None

    @precondition(lambda self: len(self.generations) > 1)
    @rule(outcome=OUTCOMES)
    def a_stale_call_ends(self, outcome):
        before = repr(self.circuit)
        assert self.circuit.record(self.now, self.generations[-2], outcome) is None
        assert repr(self.circuit) == before

    @rule(seconds=st.sampled_from([1, 2, 5, 12, 60]))
    def time_passes(self, seconds):
        self.now += seconds
        self.leases = {probe: expiry for probe, expiry in self.leases.items() if expiry > self.now}
        transition = self.circuit.advance(self.now)
        if self.probe_at is not None and self.now >= self.probe_at:
            self.expect(transition, "half-open")
        else:
            assert transition is None

    @rule(probe=PROBES, lease=st.sampled_from([2, 20]))
    def a_probe_is_asked_for(self, probe, lease):
        needed = max(self.policy.probes, self.policy.successes or 0)
        room = len(self.leases) < self.policy.probes and len(self.leases) + self.good_probes < needed
        if self.state == "half-open" and room:
            self.leases.setdefault(probe, self.now + lease)
        assert self.circuit.grant_probe(self.now, probe, lease) == (probe in self.leases)

    @rule(probe=PROBES, outcome=OUTCOMES)
    def a_probe_ends(self, probe, outcome):
        transition = self.circuit.finish_probe(self.now, probe, outcome, "empty")
        held = self.leases.pop(probe, None) is not None
        self.good_probes += held and outcome == "good"
        if held and outcome == "failed":
            self.failures += 1
            self.expect_trip(transition)
        elif self.good_probes == (self.policy.successes or self.policy.probes):
            self.expect(transition, "closed")
        else:
            assert transition is None

    @precondition(lambda self: self.probe_at is not None or self.state == "half-open")
    @rule(outcomes=st.lists(OUTCOMES, min_size=1, max_size=3) | st.just(["good"] * 4))
    def probes_run(self, outcomes):
        """The steps above in their usual order, which chance alone seldom finds."""
        for outcome in outcomes:
            self.time_passes(math.ceil(self.probe_at - self.now) if self.probe_at else 0)
            self.a_probe_is_asked_for("a", 20)
            self.a_probe_ends("a", outcome)

    @rule(order=st.sampled_from(["reset", "probe now", "open for a while", "open until reset"]))
    def an_operator_steps_in(self, order):
        if order == "reset":
            self.expect(self.circuit.reset(self.now, order), "closed")
            self.openings = 0
        elif order != "probe now":
            duration = 3 if order == "open for a while" else None
            self.expect(self.circuit.force_open(self.now, order, duration), "open")
            self.probe_at = duration and self.now + duration
        elif self.state == "open":
            self.expect(self.circuit.end_cooldown(self.now, order), "half-open")
        else:
            assert self.circuit.end_cooldown(self.now, order) is None

    @invariant()
    def they_agree(self):
        assert (self.circuit.state, self.circuit.generation) == (self.state, self.generations[-1])
        assert self.circuit.leases == self.leases
        assert self.circuit.deadline == (self.probe_at or min(self.leases.values(), default=None))


@pytest.mark.parametrize("name", RULE_FIELDS)
def test_circuit_behaves_as_the_model_does(name):
    class Machine(CircuitAgainstModel):
        rule_name, seen = name, Counter()

    quick = settings(
        max_examples=150,
        stateful_step_count=40,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Machine, settings=quick)
    for event in (("half-open", "closed"), ("half-open", "open"), "first", "grown", "capped"):
        assert Machine.seen[event], f"no run reached {event}"


def test_a_lost_probe_is_granted_again_and_its_late_result_is_void():
    circuit = Circuit.new(Policy(cooldown=1))
    circuit.trip(0, "test")
    circuit.advance(1)
    assert [circuit.grant_probe(1, probe, 10) for probe in ("lost", "next")] == [True, False]
    circuit.advance(11)
    assert circuit.grant_probe(11, "next", 10)
    assert circuit.finish_probe(12, "lost", "good") is None


def test_jitter_spreads_circuits_that_open_together_and_is_repeatable():
    def cooldowns():
        return [Circuit.new(Policy(cooldown=100, jitter=0.5), str(n)).trip(1, "").cooldown for n in range(50)]

    assert cooldowns() == cooldowns()
    assert min(cooldowns()) < 60 and max(cooldowns()) > 140
