"""Whole calls, shadow mode's price and the alerts of a closed circuit, on the virtual clock."""

import pytest

from tests.twin.promises import nothing_silent
from tests.twin.setups import Setup
from tests.twin.traffic import run
from tripgate.activities.gate import run as gate_run
from tripgate.circuits.events import DEGRADED, OPENED, RECOVERED


@pytest.mark.parametrize(
    ("trouble", "attempts", "workers"),
    [("healthy", 0, 4), ("blank", 0, 1), ("partial errors", 1, 1), ("partial errors", 1, 4)],
)
def test_shadow_mode_counts_the_calls_that_switching_on_degrades(trouble, attempts, workers):
    setup = Setup(trouble, seed=2, attempts=attempts, workers=workers, spacing=5)
    shadow, on = (run(setup, gated=True, shadow=is_shadow) for is_shadow in (True, False))
    degraded = sum(call.is_degraded for call in on.calls)
    assert (shadow.counts["total"], shadow.counts["would_degrade"], shadow.counts["degraded"]) == (
        60,
        degraded,
        0,
    )
    assert (on.counts["total"], on.counts["would_degrade"], on.counts["degraded"]) == (60, 0, degraded)
    assert bool(degraded) == (trouble != "healthy")


def test_in_a_fleet_shadow_mode_counts_each_blank_or_skipped_call():
    """A fleet's cooldowns differ by chance from run to run, so there is no twin to compare it with."""
    counts = run(Setup("blank", seed=2, workers=4, spacing=5), gated=True, shadow=True).counts
    assert counts["would_degrade"] == counts["failed"] + counts["would_skip"] > 20


def test_a_gate_that_counts_nothing_is_noticed(monkeypatch):
    monkeypatch.setattr(gate_run, "count_call", lambda *_: None)
    setup = Setup("blank")
    assert list(nothing_silent(setup, run(setup, gated=True), None))


def test_a_lasting_rate_limit_alerts_once_and_names_itself():
    (alert,) = run(Setup("quota by the minute", calls=200, spacing=1, workers=3), gated=True).alerts
    assert (alert.name, alert.state) == (DEGRADED, "closed")
    assert "provider_rate_limited" in alert.reason


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        (Setup("one caller blank", callers=3, calls=1600, spacing=0.5), "caller_failing"),
        (Setup("bad deploy", attempts=1, calls=400, workers=2), "request_invalid"),
    ],
    ids=["a shut-out caller", "a bad deploy"],
)
def test_trouble_on_a_closed_circuit_alerts_once_names_its_cause_and_says_when_it_has_ended(setup, cause):
    began, ended = run(setup, gated=True).alerts
    assert [(it.name, it.state) for it in (began, ended)] == [(DEGRADED, "closed"), (RECOVERED, "closed")]
    assert cause in began.reason


@pytest.mark.parametrize(("gets", "cause"), [(401, "worker_fails_alone: w1"), ("blank", "output_empty")])
def test_a_bad_worker_alerts_once(gets, cause):
    setup = Setup("one bad worker", bad_worker_gets=gets, workers=3, calls=200, spacing=1)
    (alert,) = run(setup, gated=True).alerts
    assert (alert.name, alert.state) == (DEGRADED, "closed")
    assert cause in alert.reason


@pytest.mark.parametrize("backup", [{"fallback": "other model"}, {"pool": "tiers"}], ids=str)
def test_a_backup_that_never_answers_alerts_by_its_own_name(backup):
    setup = Setup("blank", backups_reject=True, calls=200, **backup)
    alerts = [it for it in run(setup, gated=True).alerts if "second" in str(it.key)]
    assert [(it.name, it.state) for it in alerts] == [(DEGRADED, "closed")]
    assert "request_invalid" in alerts[0].reason


def test_an_open_provider_is_the_only_alert_of_its_actions():
    alerts = run(Setup("dead", calls=300, spacing=1, actions=3), gated=True).alerts
    assert [(it.name, it.provider) for it in alerts][:1] == [(OPENED, "acme")]
    assert all(it.provider for it in alerts)
