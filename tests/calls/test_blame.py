"""Whose a failure is: the middle column of the table."""

from dataclasses import replace

import pytest

from tests.calls.budgets import budget, error
from tests.calls.test_decision import FALLBACK, THIRD
from tripgate.circuits.calls.blips import errors_since
from tripgate.circuits.calls.budget import MaxAttempts
from tripgate.circuits.calls.decision import (
    Retry,
    Tried,
    blame,
    is_callers_own,
    next_step,
    share_with_provider,
)
from tripgate.circuits.calls.results import SLOW, Answer, Blank, Refusal, TimedOut

DOWN, KEY = error("transient", "provider_overloaded"), error("transient", "provider_key_rejected")
LIMITED, GONE = error("rate limit", "provider_rate_limited"), error("permanent", "provider_model_not_found")
OWN_ERROR, HUNG = error("transient", "BadCitation"), TimedOut("attempt over", counts=True)


@pytest.mark.parametrize(
    ("result", "is_callers"),
    [(Blank("empty"), True), (OWN_ERROR, True), (KEY, True), (DOWN, False), (GONE, False), (HUNG, False)],
)
def test_a_providers_trouble_is_never_a_callers(result, is_callers):
    assert is_callers_own(result, has_no_witness=False) == is_callers


def test_a_rejected_key_is_everyones_once_nobody_else_is_answered():
    assert not is_callers_own(KEY, has_no_witness=True)


@pytest.mark.parametrize(
    ("result", "alone", "shares"),
    [
        (Answer("Fine."), False, ("good", "good")),
        (Answer("Fine.", SLOW), False, ("circuit", "good")),
        (Blank("empty"), False, ("circuit", "good")),
        (Refusal("refused"), False, ("nobody", "nobody")),
        (OWN_ERROR, False, ("circuit", "nobody")),
        (DOWN, False, ("nobody", "circuit")),
        (HUNG, False, ("nobody", "circuit")),
        (GONE, True, ("circuit", "circuit")),
    ],
)
def test_errors_go_to_the_provider_and_no_ops_stay_with_the_action(result, alone, shares):
    each = blame("model", result)
    assert share_with_provider(result, each, each, action_fails_alone=alone) == shares


def test_a_quota_that_only_one_action_exhausts_is_that_actions():
    assert share_with_provider(LIMITED, "circuit", "nobody", action_fails_alone=False)[0] == "circuit"
    assert share_with_provider(LIMITED, "circuit", "circuit", action_fails_alone=False)[0] == "nobody"


def test_a_blip_changes_no_state_except_in_a_pool_where_that_loses_no_answer():
    assert [blame(role, DOWN, is_blip=True) for role in ("model", "executor")] == ["blip", "circuit"]


@pytest.mark.parametrize(
    ("answered_at", "in_flight", "since"), [(9, [], 10), (11, [], 14), (9, [8, 13.5], 10), (9, [12], 14)]
)
def test_errors_start_afresh_after_an_answer_or_a_call_that_was_accepted(answered_at, in_flight, since):
    assert errors_since(10, 14, answered_at, in_flight) == since


@pytest.mark.parametrize("result", [KEY, GONE])
def test_the_errors_of_a_worker_that_fails_alone_are_left_to_temporals_retries(result):
    def step(budget):
        tried = [Tried("model", result, fails_alone=True)]
        return next_step(tried, lambda: ["fallback"], budget, "enforce", 0, retry_noops=False)

    assert step(budget(9)) == Retry(result)
    assert step(replace(THIRD, max_attempts=MaxAttempts(3, is_given=True))) == FALLBACK
