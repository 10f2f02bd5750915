import dataclasses
import inspect
from datetime import timedelta

import pytest
from temporalio.converter import DataConverter

from tripgate.circuits.policy import Policy, PolicyFields

POLICIES = [
    Policy(),
    Policy(5, 0.5, timedelta(minutes=2), 3, rule="count", successes=2, slow_call=4),
    Policy(rate=0.5, min_samples=20, backoff=1.5, jitter=0.2, memory=60),
    Policy(rate=0.25, min_samples=4, max_samples=20),
    Policy(max_cooldown=600),
    Policy(rule="adaptive"),
    Policy.adaptive(),
    Policy.adaptive(passing_cooldown=None),
    Policy(cooldown=60, passing_cooldown=5, age_share=0.5),
    Policy(passing_cooldown=None),
    Policy.adaptive(cooldown=1800, normal_rate=0.2),
    Policy.adaptive(max_cooldown=None, memory=0),
]


def test_defaults():
    policy = Policy()
    assert (policy.threshold, policy.window, policy.cooldown, policy.probes) == (3, 900, 1800, 1)
    assert policy.rule == "consecutive"


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_repr_is_code_that_builds_the_policy(policy):
    assert eval(repr(policy), {"Policy": Policy}) == policy


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_survives_temporals_json(policy):
    converter = DataConverter.default.payload_converter
    assert converter.from_payloads(converter.to_payloads([policy]), [Policy]) == [policy]


def test_is_frozen_and_hashable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Policy.adaptive().cooldown = 1
    assert len({Policy(window=60), Policy(window=timedelta(minutes=1))}) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"threshold": 0}, ValueError, "threshold must be from 1"),
        ({"threshold": True}, TypeError, "threshold must be a whole number"),
        ({"window": "15m"}, TypeError, "window must be seconds or a timedelta"),
        ({"cooldown": float("nan")}, ValueError, "cooldown must be more than 0"),
        ({"probes": 101}, ValueError, "probes must be from 1 to 100"),
        ({"rule": "ratio"}, ValueError, "rule must be one of"),
        ({"rule": "rate"}, ValueError, "go together"),
        ({"rate": 50}, ValueError, "less than 1"),
        ({"max_samples": 20}, ValueError, "is for the rate rule"),
        ({"rate": 0.5, "max_samples": 5}, ValueError, "below min_samples"),
        ({"rate": 0.5, "max_samples": 1001}, ValueError, "max_samples must be from 1 to 1,000"),
        ({"backoff": 0.5}, ValueError, "backoff must be at least 1"),
        ({"cooldown": 60, "max_cooldown": 30}, ValueError, "below cooldown"),
        ({"normal_rate": 0.1}, ValueError, "Policy.adaptive"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        Policy(**arguments)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"rate": 0.5}, "own rule"), ({"rule": "count"}, "own rule"), ({"coldown": 1}, "no field 'coldown'")],
)
def test_adaptive_refuses_overrides_that_make_no_sense(overrides, message):
    with pytest.raises(ValueError, match=message):
        Policy.adaptive(**overrides)


def test_only_fields_left_out_are_inherited():
    environment = Policy(7, 70, 700, 2)
    assert Policy(threshold=3, cooldown=5).inheriting(environment) == Policy(3, 70, 5, 2)
    assert Policy(max_cooldown=60).inheriting(environment).cooldown == 60


def test_adaptive_inherits_nothing():
    assert Policy.adaptive(probes=3).inheriting(Policy(7, 70, 700, 2)) == Policy.adaptive(probes=3)


def test_changing_the_rule_drops_the_old_rules_setting():
    assert Policy(rate=0.5, max_samples=20).changed({"rule": "count"}) == Policy(rule="count")
    assert Policy.adaptive(normal_rate=0.2).changed({"rate": 0.5}).normal_rate is None
    assert Policy.adaptive(normal_rate=0.2).changed({"probes": 2}).normal_rate == 0.2


def test_cooldown_grows_to_its_cap_without_overflow():
    cooldowns = [
        Policy(cooldown=5, backoff=2, max_cooldown=60).cooldown_after(count, luck=0.5)
        for count in (0, 1, 2, 3, 4, 10**6)
    ]
    assert cooldowns == [5, 10, 20, 40, 60, 60]
    assert Policy(cooldown=1, backoff=3).cooldown_after(5, luck=0.5) == 10


def test_jitter_goes_both_ways():
    policy = Policy(cooldown=100, jitter=0.25)
    assert [policy.cooldown_after(0, luck) for luck in (0, 0.5, 0.75)] == [75, 100, 112.5]


def test_type_checkers_know_every_field_of_an_adaptive_policy():
    assert list(PolicyFields.__annotations__) == list(inspect.signature(Policy).parameters)
