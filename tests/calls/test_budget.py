"""The time and the attempts that a call has."""

import pytest
from temporalio.common import RetryPolicy

from tests.calls.budgets import budget, error, good_calls, history_of, options
from tripgate.circuits.calls.budget import Cut, MaxAttempts, cut_for, start_of
from tripgate.circuits.calls.results import Blank, TimedOut

ONCE, TWICE = RetryPolicy(maximum_attempts=1), RetryPolicy(maximum_attempts=2)
HUNG = TimedOut("attempt over", counts=True)


def cut(planned, role="model", good=(), models_after=0, is_sync=False):
    return cut_for(planned, role, good_calls(*good), 0, models_after=models_after, is_sync=is_sync)


@pytest.mark.parametrize(
    ("policy", "attempt", "overall", "wait", "expected"),
    [
        (None, 9, None, None, True),
        (TWICE, 1, None, None, True),
        (TWICE, 2, None, None, False),
        (RetryPolicy(non_retryable_error_types=["Busy"]), 1, None, None, False),
        (RetryPolicy(), 3, 10, None, True),
        (RetryPolicy(), 4, 10, None, False),  # The backoff is 8 s by now.
        (RetryPolicy(), 1, 10, 20, False),
        (RetryPolicy(), 5000, 200, None, True),
    ],
)
def test_whether_temporal_tries_again(policy, attempt, overall, wait, expected):
    assert budget(attempt, policy=policy, overall=overall, age=1).is_repeated("Busy", 1, wait) is expected


@pytest.mark.parametrize(
    ("earlier", "max_attempts", "expected"),
    [
        ([error("transient"), Blank("empty")], MaxAttempts(3, False), True),
        ([error("transient"), error("application")], MaxAttempts(3, False), False),
        ([error("transient"), error("rate limit")], MaxAttempts(3, False), False),
        ([error("transient"), error("rate limit")], MaxAttempts(3, True), True),
        ([], MaxAttempts(3, False), True),  # They ran on other workers.
        ([], MaxAttempts(3, False, spares_unseen=True), False),
        ([], MaxAttempts(4, True), False),
    ],
)
def test_which_attempts_use_up_max_attempts(earlier, max_attempts, expected):
    assert budget(3, history=history_of(*earlier), max_attempts=max_attempts).is_out_of_attempts is expected


def test_an_attempt_counts_once_however_many_executors_it_tried():
    history = history_of(error("transient")).after(1, HUNG).after(1, Blank("empty"))
    assert (history.failed, history.timed_out) == (1, True)


def test_an_attempt_that_will_be_repeated_is_not_cut():
    assert cut(budget(), models_after=1) is None
    assert cut(budget(), "executor", models_after=1) is None
    assert cut(budget(policy=None)) is None


def test_a_first_attempt_keeps_all_but_its_last_moment():
    assert cut(budget(policy=ONCE), models_after=2) == Cut(29.5, "last attempt")
    assert cut(budget(timeout=2, overall=2)) == Cut(1.75, "last attempt")
    assert cut(budget(timeout=200_000, policy=ONCE)).at == 199_999.5
    assert cut(budget(), "other model") == Cut(29.5, "last attempt")


@pytest.mark.parametrize(
    ("history", "age", "how", "at"),
    [
        (history_of(HUNG), 31, {}, 14.75),
        (history_of(HUNG), 31, {"good": [20]}, 24.75),
        (history_of(HUNG), 31, {"is_sync": True}, 29.5),
        (history_of(error("transient")), 31, {}, 29.5),
        (history_of(), 31, {}, 14.75),
        (history_of(), 2, {}, 29.5),
    ],
)
def test_only_a_last_attempt_after_a_timeout_shares_its_time(history, age, how, at):
    assert cut(budget(2, policy=TWICE, history=history, age=age), models_after=1, **how).at == at


def test_a_pools_sync_call_gives_its_slot_up_after_the_attempt_has_timed_out():
    assert cut(budget(), "executor", is_sync=True) == Cut(30.5, "attempt over")
    assert cut(budget(), is_sync=True) is None


def test_options_by_which_the_attempt_is_over_already_cut_nothing_and_blame_nobody():
    stale = budget(timeout=6, overall=6, age=8, policy=ONCE)
    assert (cut(stale), cut(stale, "executor", is_sync=True), stale.is_fair(0, 6)) == (None, None, False)


def test_the_fallback_starts_halfway_or_after_good_calls_have_ended():
    starts = [budget(timeout=30.5).share_ends_at(2, good_calls(*good), 0) for good in ([], [2], [20], [40])]
    assert starts == [15, 15, 25, 15]


@pytest.mark.parametrize(
    ("planned", "good", "waited", "expected"),
    [
        (budget(), [], 0, 3.1),
        (budget(), [], 3, 0.1),
        (budget(), [], 4, 0),
        (budget(timeout=6), [], 0, 2),
        (budget(timeout=6), [4], 0, 1),
        (budget(heartbeat=3), [], 0, 1),
    ],
)
def test_one_patience_covers_every_wait_and_leaves_good_calls_their_time(planned, good, waited, expected):
    assert planned.patience(good_calls(*good), waited, waited) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("age", "decodes_payloads", "delay"), [(0.7, True, 0.7), (0.7, False, 0), (40, True, 0), (-4, True, 0)]
)
def test_a_tasks_age_is_a_delay_only_where_decoding_explains_it(age, decodes_payloads, delay):
    assert start_of(options(), age, decodes_payloads=decodes_payloads) == age - delay


def test_a_short_timeout_is_excused_until_nothing_shows_that_the_model_works():
    good = good_calls(2, 3)
    assert not good_calls().excuses(1, now=0)
    assert not good.excuses(3, now=0)
    assert [good.excuses(1, now) for now in (0, 299, 301)] == [True, True, False]
    good.add(2)
    assert good.excuses(1, now=302)
    assert not good_calls(60, heartbeat=5).excuses(5, now=0)
