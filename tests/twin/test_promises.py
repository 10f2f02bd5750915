"""The promises hold on seeded traffic, and each check can fail. `make twin` tries many more seeds."""

import dataclasses

import pytest

from tests.twin.promises import broken
from tests.twin.setups import QUOTAS, TROUBLES, Setup, setup_for
from tests.twin.traffic import run
from tripgate.activities.gate import deadline
from tripgate.activities.gate import run as gate_run
from tripgate.circuits.calls import budget, decision
from tripgate.circuits.calls.budget import Cut
from tripgate.circuits.machine import Circuit
from tripgate.circuits.sync.origins import Origins


def complaints(setup):
    return broken(setup, run(setup, gated=True), run(setup, gated=False))


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 25), marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_promises_hold(trouble, seeds):
    assert {seed: found for seed in seeds if (found := complaints(setup_for(trouble, seed)))} == {}


@pytest.mark.parametrize("trouble", QUOTAS)
@pytest.mark.parametrize("workers", [1, 20])
def test_under_a_quota_every_call_of_a_steady_stream_is_answered(trouble, workers):
    """With 20 workers and six answers a minute, most see nothing but rate limits for minutes."""
    setup = Setup(trouble, seed=1, calls=120, spacing=0.3, workers=workers, callers=3)
    gated = run(setup, gated=True)
    assert (gated.answers, gated.openings) == (120, [])


@pytest.mark.parametrize("trouble", QUOTAS)
def test_under_a_quota_a_gate_with_nothing_but_a_fallback_gets_the_answers_of_its_twin(trouble):
    setups = [
        dataclasses.replace(setup_for(trouble, seed), fallback="constant", pool=None) for seed in range(8)
    ]
    gated, twins = (sum(run(setup, gated=side).answers for setup in setups) for side in (True, False))
    assert gated >= 0.99 * twins


def test_a_provider_that_only_says_429_opens_the_circuit_after_90_seconds():
    gated = run(Setup("no quota at all", calls=100, schedule_to_close=600), gated=True)
    skipped_at = [call.ended for call in gated.calls if call.ending == "circuit_open"]
    assert 90 < min(skipped_at) < 110


@pytest.mark.parametrize("pool", [None, "equals"])
@pytest.mark.parametrize(("temporal_takes", "most"), [(1.8, 1.9), (20, 3.2)])
def test_a_slow_temporal_holds_a_first_call_for_one_read_and_never_past_its_patience(
    pool, temporal_takes, most
):
    (call,) = run(Setup("healthy", calls=1, pool=pool, temporal_takes=temporal_takes), gated=True).calls
    assert call.answered
    assert 1.8 < call.requests[0].began - call.began < most


def test_a_gate_that_never_retries_loses_answers(monkeypatch):
    monkeypatch.setattr(decision, "_retry", lambda *_: None)
    assert "no_lost_answer" in complaints(Setup("partial errors", spacing=5))[0]


def test_a_gate_that_cuts_slow_calls_loses_answers_and_doubles_effects(monkeypatch):
    def halfway(plan, *_, **__):
        return Cut((plan.began + plan.deadline) / 2, "last attempt")

    monkeypatch.setattr(deadline, "cut_for", halfway)
    setup = Setup("slow", attempts=1, spacing=20)
    assert "no_lost_answer" in complaints(setup)[0]
    doubled = dataclasses.replace(setup, sync=True, fallback="other model")
    assert any("no_doubled_effect" in each for each in complaints(doubled))


def test_a_gate_that_counts_rate_limits_opens_the_circuit(monkeypatch):
    monkeypatch.setattr(decision, "OUTAGE_SECONDS", 0)
    found = complaints(Setup("quota by the minute", spacing=0.5))
    assert any("a_rate_limit_opens_nothing" in each for each in found)


def test_a_gate_that_raises_an_error_of_its_own_is_noticed(monkeypatch):
    monkeypatch.setattr(gate_run, "error_for", lambda retry: 1 / 0)
    assert any("no_error_of_tripgates_own" in each for each in complaints(Setup("partial errors")))


BLIPS = Setup("blips", calls=200, spacing=0.2, attempts=1)
LONG_PROBE = Setup("dead", calls=300, spacing=0.5, long_calls=True, start_to_close=120)
BAD_WORKER = Setup("one bad worker", seed=1, calls=200, spacing=0.3, workers=2)


@pytest.mark.parametrize(
    ("setup", "leaks"),
    [
        (BLIPS, [(budget.Budget, "retries_take", 0)]),
        (LONG_PROBE, [(Circuit, "good_probe_after", None)]),
        (BAD_WORKER, [(Origins, "take", lambda *_, **__: None), (budget.Budget, "retries_take", 0)]),
    ],
    ids=["blips", "long probe", "bad worker"],
)
def test_a_circuit_that_is_shut_for_more_than_its_outage_is_noticed(monkeypatch, setup, leaks):
    assert complaints(setup) == []
    for leak in leaks:
        monkeypatch.setattr(*leak)
    assert any("shut_only_while_down" in each for each in complaints(setup))


@pytest.mark.parametrize("workers", [1, 20])
def test_a_fleet_learns_a_providers_outage_once_for_all_its_actions(workers):
    setup = Setup("dead", calls=600, spacing=0.15, workers=workers, actions=12)
    gated = run(setup, gated=True)
    assert [event.provider for event in gated.openings if event.previous == "closed"] == ["acme"]
    assert sum(request.reply == "error" for call in gated.calls for request in call.requests) < 120


def test_with_one_bad_worker_of_two_nearly_every_call_is_answered():
    gated = run(BAD_WORKER, gated=True)
    assert gated.openings == []
    assert gated.answers >= 198
