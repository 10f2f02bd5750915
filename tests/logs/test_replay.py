import pytest

from tripgate.circuits.faults.fault import OVERLOADED, RATE_LIMITED, TIMEOUT, Fault
from tripgate.circuits.policy import Policy
from tripgate.simulation.calls import Calls
from tripgate.simulation.comparison import compare
from tripgate.simulation.outages import LoggedOutage, find_outages, usual_miss_rate
from tripgate.simulation.replay import Recovery, recovery, replay
from tripgate.simulation.scenarios import SCENARIOS, generate


def calls(pattern, **more):
    outcomes = [{".": "good", "x": "failed", "-": "neutral"}[call] for call in pattern]
    return Calls("test", list(range(len(pattern))), outcomes, **more)


def test_counts_match_a_replay_worked_by_hand():
    # Opens at 7, a probe fails at 17, the outage ends at 20, and a probe closes it at 27.
    result = replay(calls("." * 5 + "x" * 15 + "." * 20), Policy(cooldown=10))
    assert (result.wasted, result.skipped, result.needlessly_skipped) == (4, 18, 7)
    assert [(trip.opened, trip.closed) for trip in result.trips] == [(7, 27)]
    assert recovery(result.trips, [LoggedOutage(5, 20)], 39) == Recovery(7, unfinished=False)


def test_a_neutral_call_neither_ends_a_streak_nor_closes_the_circuit():
    result = replay(calls("xx-x.-."), Policy(cooldown=2))
    assert [(trip.opened, trip.closed) for trip in result.trips] == [(3, 6)]


def test_recovery_is_a_lower_bound_when_the_log_ends_first():
    trips = replay(calls("xxxxx....."), Policy()).trips
    assert recovery(trips, [LoggedOutage(0, 5)], 9) == Recovery(4, unfinished=True)


def test_an_outage_that_the_policy_sat_out_has_no_recovery():
    trips = replay(calls("xxx......."), Policy(cooldown=2)).trips
    assert recovery(trips, [LoggedOutage(6, 8)], 9) is None


def test_outages_are_found_and_scattered_failures_are_not():
    log = calls("." * 50 + "x" + "." * 49 + "xxxx.xxxxx" + "." * 90 + "x" * 6)
    assert find_outages(log, 0.03) == [LoggedOutage(100, 110), LoggedOutage(200, None)]


def test_a_long_decay_is_not_taken_for_the_usual_rate():
    assert usual_miss_rate(generate("decay")) == pytest.approx(0.0325, abs=0.01)


def test_a_short_logs_outage_is_not_taken_for_its_usual_rate():
    assert usual_miss_rate(calls("." * 80 + "x" * 40 + "." * 80)) == 0


def test_a_noisy_action_is_offered_its_own_normal_rate():
    noisy = compare(calls("...x" * 300)).candidates[-1].replay
    assert (noisy.policy, noisy.trips) == (Policy.adaptive(normal_rate=0.25), [])


def test_the_skip_cost_decides_whether_a_partial_outage_is_worth_a_trip():
    degraded = generate("degraded")
    assert compare(degraded, skip_cost=1).recommended is None
    assert compare(degraded, skip_cost=0.1).recommended.replay.trips


def test_a_tie_keeps_the_default():
    assert compare(calls("x" * 4)).recommended.name == "default"


def test_nothing_is_recommended_that_only_matches_never_opening():
    assert compare(calls("....x" * 2)).recommended is None


def test_quick_failures_between_slow_successes_are_not_in_a_row():
    assert not replay(calls(".x.x.x", durations=[30, 0.1] * 3), Policy()).trips


def test_calls_count_at_their_end_and_a_probe_is_held_while_it_runs():
    # The third failure ends at 4.5, with two more in flight. The probe runs from 7 to 9.5.
    result = replay(calls("xxxxx.......", durations=[2.5] * 12), Policy(cooldown=2))
    assert [(trip.opened, trip.closed) for trip in result.trips] == [(4.5, 9.5)]
    assert (result.wasted, [at for at in range(12) if result.was_skipped[at]]) == (5, [5, 6, 8, 9])


@pytest.mark.parametrize(("waited", "trips"), [(0.1, 0), (0.9, 1)])
def test_a_timeout_shorter_than_good_calls_is_the_callers_own(waited, trips):
    log = calls("...xxx", durations=[0.5] * 3 + [waited] * 3, faults=dict.fromkeys((3, 4, 5), TIMEOUT))
    assert len(replay(log, Policy()).trips) == trips


def test_slow_answers_open_the_circuit_but_are_not_wasted():
    result = replay(calls("....", durations=[0.5] * 4), Policy(slow_call=0.2))
    assert (len(result.trips), result.wasted, result.needlessly_skipped) == (1, 0, 1)


@pytest.mark.parametrize(
    ("fault", "closed"), [(None, None), (OVERLOADED, 4), (Fault("failed", OVERLOADED.signature, 7), 9)]
)
def test_passing_trouble_is_probed_soon(fault, closed):
    faults = dict.fromkeys(range(3), fault) if fault else {}
    assert replay(calls("xxx" + "." * 20, faults=faults), Policy()).trips[0].closed == closed


@pytest.mark.parametrize(("pattern", "opened"), [(("x" * 80 + ".") * 3, []), ("x" * 93, [92])])
def test_rate_limits_open_nothing_until_90_seconds_bring_no_answer(pattern, opened):
    faults = {at: RATE_LIMITED for at, call in enumerate(pattern) if call == "x"}
    assert [trip.opened for trip in replay(calls(pattern, faults=faults), Policy()).trips] == opened


def test_one_callers_failures_are_no_outage_and_open_nothing_under_the_adaptive_rule():
    pattern = "." * 300 + "x" * 30 + "." * 300
    one = calls(pattern, callers=["bad" if call == "x" else "good" for call in pattern])
    result = replay(one, Policy.adaptive())
    assert (find_outages(one, 0.02), result.trips, result.needlessly_skipped) == ([], [], 0)
    assert result.skipped_for_caller == 30 - result.wasted > 0
    assert replay(one, Policy()).trips
    for callers in (["a", "b", "c"] * 210, ["alone"] * 630):
        everyone = calls(pattern, callers=callers)
        assert find_outages(everyone, 0.02) == [LoggedOutage(300, 330)]
        assert replay(everyone, Policy.adaptive()).trips


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenarios_have_outages_unless_steady(name):
    generated = generate(name)
    assert bool(find_outages(generated, usual_miss_rate(generated))) == (name != "steady")


def test_the_seed_decides_the_calls():
    assert generate("quiet", 1) == generate("quiet", 1) != generate("quiet", 2)
