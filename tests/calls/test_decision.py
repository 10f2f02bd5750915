"""The table that decides a call, row by row."""

from dataclasses import replace

import pytest
from temporalio.common import RetryPolicy

from tests.calls.budgets import budget, error, history_of
from tripgate.circuits.calls.budget import MaxAttempts
from tripgate.circuits.calls.decision import (
    Next,
    Raise,
    Retry,
    Return,
    Stop,
    Tried,
    blame,
    cause_of,
    next_step,
    reason_among,
)
from tripgate.circuits.calls.rate_limits import RateLimits, after_rate_limit
from tripgate.circuits.calls.results import SLOW, Answer, Blank, Refusal, Skipped, TimedOut
from tripgate.circuits.faults import fault

BLANK, REFUSAL, OPEN = Blank("empty", ""), Refusal("refused", "No."), Skipped("circuit_open")
LIMITED, DOWN, GONE = error("rate limit"), error("transient"), error("permanent")
INVALID, TOO_LONG = error("request"), error("request", "request_too_long")
BUG, CANCELLED = error("application"), error("cancellation")
CUT, SLOW_TRY = TimedOut("last attempt", counts=True), TimedOut("try timeout", counts=True)

FIRST, THIRD, ONLY = budget(), budget(3), budget(policy=RetryPolicy(maximum_attempts=1))
FALLBACK = Next("fallback")


def step(*tried, ahead=(), budget=FIRST, mode="enforce", now=0, retry_noops=False):
    """A result with no role is the model's."""
    tried = [Tried(*each) if isinstance(each, tuple) else Tried("model", each) for each in tried]
    return next_step(tried, lambda: [*ahead, "fallback"], budget, mode, now, retry_noops=retry_noops)


@pytest.mark.parametrize(
    ("found", "cause"),
    [
        (fault.RATE_LIMITED, "rate limit"),
        (replace(fault.RATE_LIMITED, retry_after=60), "rate limit"),
        (replace(fault.RATE_LIMITED, retry_after=61), "permanent"),
        (replace(fault.RATE_LIMITED, by_user=True), "transient"),
        (fault.OVERLOADED, "transient"),
        (fault.KEY_REJECTED, "transient"),
        (fault.MODEL_GONE, "permanent"),
        (fault.TOO_LONG, "request"),
        (fault.STORAGE, "application"),
    ],
)
def test_each_fault_has_its_row(found, cause):
    assert cause_of(found) == cause


@pytest.mark.parametrize(
    ("result", "counted", "at_first", "at_max_attempts", "with_no_retry"),
    [
        (REFUSAL, "nobody", FALLBACK, FALLBACK, FALLBACK),
        (BLANK, "circuit", FALLBACK, FALLBACK, FALLBACK),
        (LIMITED, "nobody", Retry(LIMITED), Retry(LIMITED), FALLBACK),
        (DOWN, "circuit", Retry(DOWN), FALLBACK, FALLBACK),
        (GONE, "circuit", FALLBACK, FALLBACK, FALLBACK),
        (CUT, "circuit", FALLBACK, FALLBACK, FALLBACK),
        (INVALID, "nobody", *[Raise(INVALID.error)] * 3),
        (TOO_LONG, "nobody", Raise(TOO_LONG.error), Stop(TOO_LONG.error), Raise(TOO_LONG.error)),
        (BUG, "nobody", *[Raise(BUG.error)] * 3),
        (CANCELLED, "nobody", *[Raise(CANCELLED.error)] * 3),
        (OPEN, "nobody", FALLBACK, FALLBACK, FALLBACK),
    ],
)
def test_the_table(result, counted, at_first, at_max_attempts, with_no_retry):
    assert blame("model", result) == counted
    assert [step(result, budget=each) for each in (FIRST, THIRD, ONLY)] == [
        at_first,
        at_max_attempts,
        with_no_retry,
    ]


def test_an_answer_is_good_unless_it_was_slow_or_proves_nothing():
    answers = [Answer("Yes."), Answer("Yes.", SLOW), Answer("", counts=False)]
    assert [blame("model", each) for each in answers] == ["good", "circuit", "nobody"]


def test_a_request_that_failed_before_changes_no_state_unless_its_failure_cannot_be_its_own():
    overloaded = error("transient", "provider_overloaded")
    assert [blame("model", each, failed_before=True) for each in (BLANK, overloaded)] == [
        "reported",
        "circuit",
    ]


def test_rate_limits_count_after_90_seconds_with_no_answer_and_in_a_pool_at_once():
    counted = [blame("model", LIMITED, unanswered_for=seconds) for seconds in (9, 89, 90)]
    assert counted == ["nobody", "reported", "circuit"]
    assert blame("executor", LIMITED) == "circuit"


def test_the_90_seconds_start_again_after_an_answer_on_any_worker_or_a_minute_with_no_request():
    limits = after_rate_limit(after_rate_limit(None, 0, 7, is_closed=True), 50, 7, is_closed=True)
    assert after_rate_limit(limits, 100, 7, is_closed=True).unanswered_for(99, []) == 100
    assert after_rate_limit(limits.after_answer(60), 100, 7, is_closed=True).unanswered_for(99, []) == 0
    assert after_rate_limit(limits, 100, 8, is_closed=True).unanswered_for(99, []) == 0
    assert after_rate_limit(limits, 120, 7, is_closed=True).unanswered_for(99, []) == 0
    assert after_rate_limit(limits, 120, 7, is_closed=False).unanswered_for(99, []) == 120


def test_a_call_that_the_provider_has_accepted_is_as_good_as_an_answer():
    limits = RateLimits(latest=100, unanswered_since=0, fleet_answers=0)
    assert [limits.unanswered_for(99, in_flight) for in_flight in ([5, 99], [99, 99.5])] == [0, 100]


@pytest.mark.parametrize(
    ("attempt", "asked", "delay"), [(1, 5, 5), (1, 0.2, None), (5, 5, None), (5, 20, 20)]
)
def test_a_retry_comes_no_sooner_than_the_provider_or_the_policy_asks(attempt, asked, delay):
    assert step(error("rate limit", retry_after=asked), budget=budget(attempt)).delay == delay


def test_an_error_that_the_user_made_neutral_still_waits_as_the_provider_asks():
    assert step(error("application", retry_after=9)).delay == 9


def test_a_delay_that_the_error_sets_itself_stands():
    assert step(error("rate limit", retry_after=9, next_retry_delay=2)).delay is None


def test_a_max_attempts_that_the_user_gave_ends_rate_limits_too():
    given = budget(2, max_attempts=MaxAttempts(2, is_given=True), history=history_of(LIMITED))
    assert step(LIMITED, budget=given) == FALLBACK


def test_another_model_takes_a_rate_limited_call_over_and_hands_it_back_if_it_cannot_answer():
    third = budget(3, history=history_of(LIMITED, LIMITED))
    assert step(LIMITED, ahead=["other model"]) == Retry(LIMITED)
    assert step(LIMITED, ahead=["other model"], budget=third) == Next("other model")
    assert step(LIMITED, ("other model", DOWN), budget=third) == Retry(LIMITED)


@pytest.mark.parametrize("result", [BLANK, REFUSAL, LIMITED, DOWN, INVALID, BUG, CUT, OPEN])
def test_nothing_of_another_models_fails_the_call(result):
    assert step(BLANK, ("other model", result)) == FALLBACK


def test_a_no_op_is_retried_on_request_until_max_attempts():
    steps = [step(BLANK, budget=each, retry_noops=True) for each in (FIRST, THIRD, ONLY)]
    assert steps == [Retry(BLANK), FALLBACK, FALLBACK]


def test_only_the_users_own_non_retryable_error_reaches_the_workflow():
    own, frameworks = (
        error("transient", non_retryable=True, for_workflow=is_own) for is_own in (True, False)
    )
    assert [step(own), step(own, budget=THIRD), step(frameworks)] == [Raise(own.error), FALLBACK, FALLBACK]


@pytest.mark.parametrize(
    ("tried", "expected"),
    [
        (("executor", DOWN), Next("backup")),
        (("executor", BLANK), Next("backup")),
        (("executor", SLOW_TRY), Next("backup")),
        (("executor", REFUSAL), FALLBACK),
        (("executor", INVALID), Raise(INVALID.error)),
        (("backup", INVALID), Next("backup")),
        (("backup", TOO_LONG), Next("backup")),
        (("backup", BUG), Raise(BUG.error)),
    ],
)
def test_when_a_pool_moves_on(tried, expected):
    assert step(tried, ahead=["backup"]) == expected


def test_a_pool_is_retried_if_any_executor_may_yet_answer():
    late, soon = error("rate limit", retry_after=30), error("rate limit", retry_after=5)
    assert step(("executor", DOWN), ("backup", BLANK)) == Retry(DOWN)
    assert step(("executor", late), ("backup", soon)) == Retry(soon, 5)
    assert step(("executor", BLANK), ("backup", INVALID)) == FALLBACK


def test_no_model_starts_in_the_last_moment():
    assert step(("executor", CUT), ahead=["backup", "other model"], budget=ONLY, now=29.5) == FALLBACK


def test_the_reason_is_never_what_only_a_stand_in_said():
    tried = [Tried("executor", DOWN), Tried("backup", INVALID), Tried("other model", BLANK)]
    assert (reason_among(tried).result, reason_among(tried[1:]).result) == (DOWN, INVALID)


@pytest.mark.parametrize("mode", ["shadow", "disabled"])
def test_a_gate_that_only_observes_changes_no_result(mode):
    steps = [step(each, ahead=["other model"], mode=mode) for each in (BLANK, REFUSAL, GONE, TOO_LONG)]
    assert steps == [Return(BLANK), Return(REFUSAL), Raise(GONE.error), Raise(TOO_LONG.error)]
