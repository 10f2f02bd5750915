"""Mistakes are refused at start-up, with the fix in the message."""

import dataclasses
import inspect

import pytest
from temporalio import activity
from temporalio.testing import ActivityEnvironment
from temporalio.worker import Worker

from tests.support.app import gated_ask, say_fallback
from tripgate import Executor, Policy, Pool, TripgatePlugin, current_executor, fallbacks, gate
from tripgate.activities.gate.decorator import GateOptions


async def ask(prompt: str, limit: int = 3) -> str:
    """Asks."""
    return prompt * limit


def both(prompt, limit):
    return ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fallback": say_fallback}, r"must take its arguments \(prompt, limit\)"),
        ({"fallback": lambda prompt, limit, more: ""}, "must take its arguments"),
        ({"fallback": "text"}, r"fallbacks.constant\(value\)"),
        ({"fallback": fallbacks.raw_input}, r"fallback=fallbacks.raw_input\("),
        ({"component": ""}, "component must have 1 to 500 characters"),
        ({"action": 7}, "action must be a string"),
        ({"action": "\ud800"}, "not valid Unicode"),
        ({"action": lambda: "x"}, "the action of ask must take its arguments"),
        ({"policy": {"threshold": 3}}, "policy must be a Policy"),
        ({"pool": ["a"]}, "pool must be a Pool"),
        ({"on_noop": "ignore"}, "on_noop must be"),
        ({"max_attempts": 0}, "max_attempts must be from 1"),
        ({"expect": "xml"}, "expect"),
    ],
)
def test_a_bad_gate_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gate(**{"component": "c", "action": "a", "fallback": both, **arguments})(ask)


async def test_a_gated_function_keeps_its_signature_and_runs_plainly_outside_temporal():
    gated = gate("c", "a", fallback=both)(ask)
    assert (inspect.signature(gated), gated.__doc__) == (inspect.signature(ask), "Asks.")
    assert await gated("a", limit=2) == "aa"


async def test_under_an_activity_environment_it_just_runs_with_a_pools_first_executor():
    def which(prompt: str, limit: int) -> str:
        activity.heartbeat(prompt)
        return current_executor().name

    environment, beats = ActivityEnvironment(), []
    environment.info = dataclasses.replace(environment.info, task_token=b"the test's own")
    environment.on_heartbeat = beats.append
    pool = Pool([Executor("backup", tier=1), Executor("primary")])
    assert await environment.run(gate("c", "a", fallback=both)(ask), "") == ""
    assert environment.run(gate("c", "a", fallback=both, pool=pool)(which), "hi", 1) == "primary"
    assert beats == ["hi"]


async def test_two_policies_for_one_circuit_are_refused(client):
    other = gate("c", "ask", fallback=both, policy=Policy(threshold=9))(ask)
    activities = [gated_ask("", "c", policy=Policy(threshold=2)), other]
    with pytest.raises(ValueError, match="two gates on c/ask have different policies"):
        Worker(client, task_queue="app", activities=activities, plugins=[TripgatePlugin()])


async def test_two_policies_that_meet_under_a_computed_action_are_reported_once(rig, caplog):
    def asking(name, threshold):
        return activity.defn(name=name)(gate(rig.name, fallback=both, policy=Policy(threshold))(ask))

    worker = await rig.worker([asking("strict", 2), asking("alike", 2), asking("lax", 9)])
    for name in ("strict", "alike", "lax", "lax"):
        assert (await worker.call("a", activity=name)).value == "aaa"
    (said,) = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert f"Two gates on {rig.name}/default have different policies" in said
    assert "ignores Policy(threshold=9" in said


async def test_the_circuits_task_queue_is_not_for_the_application(client):
    with pytest.raises(ValueError, match="is for Tripgate's circuits"):
        Worker(client, task_queue="tripgate", activities=[gated_ask("", "c")], plugins=[TripgatePlugin()])


async def test_fields_left_out_of_a_policy_come_from_the_environment(rig, monkeypatch):
    monkeypatch.setenv("JOELCLAW_INFER_NOOP_THRESHOLD", "2")
    monkeypatch.setenv("TRIPGATE_NOOP_COOLDOWN_MS", "5000")
    status = await rig.trip(await rig.worker(policy=Policy(cooldown=1800)), failures=2)
    assert status.policy == Policy(threshold=2, cooldown=1800)


def test_type_checkers_know_every_argument_of_a_gate():
    assert ["component", "action", "fallback", *GateOptions.__annotations__] == list(
        inspect.signature(gate).parameters
    )


async def test_equal_policies_that_inherit_differently_are_told_apart(rig, caplog, monkeypatch):
    def asking(name, policy):
        return activity.defn(name=name)(gate(rig.name, fallback=both, policy=policy)(ask))

    monkeypatch.setenv("TRIPGATE_NOOP_THRESHOLD", "5")
    worker = await rig.worker(
        [asking("inherits", Policy()), asking("five", Policy(5)), asking("three", Policy(3))]
    )
    for name in ("inherits", "five", "three"):
        await worker.call("a", activity=name)
    (said,) = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert "keeps Policy(threshold=5" in said and "ignores Policy(threshold=3" in said
