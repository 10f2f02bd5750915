"""What becomes of a no-op in the middle of an agent's run."""

import pytest
from temporalio.common import RetryPolicy

from tests.calls.budgets import budget, error, history_of
from tripgate.circuits.calls.budget import MaxAttempts
from tripgate.circuits.calls.decision import Retry, Return, Tried, blame, next_step
from tripgate.circuits.calls.results import Blank
from tripgate.circuits.calls.slips import Slip, remedy_for

ONLY = budget(policy=RetryPolicy(maximum_attempts=1))
AGAIN, REPAIR = "ask again", "repair"


def remedies(slip, attempts=4, **options):
    return [remedy_for(slip, budget(n, **options), 0, has_tries=True) for n in range(1, attempts + 1)]


@pytest.mark.parametrize(
    ("slip", "wanted"),
    [
        (Slip(), [AGAIN, AGAIN, None, None]),
        (Slip(earlier=1), [AGAIN, None, None, None]),
        (Slip(can_repeat=False), [None] * 4),
        (Slip("may repair"), [AGAIN, REPAIR, REPAIR, REPAIR]),
        (Slip("may repair", earlier=1), [REPAIR] * 4),
        (Slip("repairs", earlier=1), [REPAIR] * 4),
        (Slip("repairs", earlier=2), [None] * 4),
    ],
    ids=str,
)
def test_a_turn_has_three_tries(slip, wanted):
    assert remedies(slip) == wanted


def test_only_a_max_attempts_that_the_user_gave_buys_more_tries():
    assert remedies(Slip(), max_attempts=MaxAttempts(50, is_given=False)) == [AGAIN, AGAIN, None, None]
    assert remedies(Slip(), max_attempts=MaxAttempts(4, is_given=True)) == [AGAIN, AGAIN, AGAIN, None]
    assert remedies(Slip("repairs"), 1, max_attempts=MaxAttempts(1, is_given=True)) == [None]
    assert remedies(Slip("repairs"), 1, max_attempts=MaxAttempts(1, is_given=False)) == [REPAIR]


def test_rate_limits_use_up_no_try():
    limited = budget(6, history=history_of(*[error("rate limit")] * 5))
    assert remedy_for(Slip(), limited, 0, has_tries=True) == AGAIN


def test_where_temporal_would_not_retry_only_the_framework_can_help():
    slips = (Slip(), Slip("may repair"), Slip("repairs"))
    assert [remedy_for(slip, ONLY, 0, has_tries=True) for slip in slips] == [None, REPAIR, REPAIR]


def test_only_a_stored_tool_call_reaches_the_framework_when_there_are_no_tries():
    slips = (Slip("repairs"), Slip("must get it"))
    assert [remedy_for(slip, budget(), 0, has_tries=False) for slip in slips] == [None, REPAIR]


@pytest.mark.parametrize("role", ["model", "other model"])
@pytest.mark.parametrize(("remedy", "step"), [(REPAIR, Return), (AGAIN, Retry)])
def test_a_slip_with_a_remedy_gets_it_and_changes_no_state(role, remedy, step):
    blank = Blank("empty", remedy=remedy)
    taken = next_step([Tried(role, blank)], lambda: ["fallback"], budget(), "enforce", 0, retry_noops=False)
    assert (taken, blame(role, blank)) == (step(blank), "blip")
