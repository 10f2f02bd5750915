"""Whole calls, shadow mode's price and the alerts of a closed circuit, on the virtual clock."""

import pytest

from tests.twin.promises import nothing_silent
from tests.twin.setups import Setup
from tests.twin.traffic import run
from tripgate.activities.gate import run as gate_run
from tripgate.circuits.events import DEGRADED, OPENED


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


def test_an_open_provider_is_the_only_alert_of_its_actions():
    alerts = run(Setup("dead", calls=300, spacing=1, actions=3), gated=True).alerts
    assert [(it.name, it.provider) for it in alerts][:1] == [(OPENED, "acme")]
    assert all(it.provider for it in alerts)
