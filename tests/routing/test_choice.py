import random
from collections import Counter

import pytest

from tripgate import Executor
from tripgate.routing.choice import Chooser
from tripgate.routing.reputation import weight


def shares(chooser, allowed=lambda executor: True, picks=40_000):
    chance = random.Random(1)
    counts = Counter(chooser.choose(chance, allowed).name for _ in range(picks))
    return {name: count / picks for name, count in counts.items()}


def test_shares_follow_stake_times_reputation():
    members = {"full": (1, 100), "half": (1, 50), "big": (4, 75), "floored": (50, 0)}
    chooser = Chooser((Executor(name), weight(*member)) for name, member in members.items())
    expected = {"full": 0.2, "half": 0.1, "big": 0.6, "floored": 0.1}
    assert chooser.shares() == pytest.approx(expected)
    assert shares(chooser) == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize("refused_weight", [1, 30, 1e12])
def test_a_filter_leaves_the_others_shares_in_proportion(refused_weight):
    chooser = Chooser([(Executor("a"), 1), (Executor("refused"), refused_weight), (Executor("b"), 3)])
    found = shares(chooser, lambda executor: executor.name != "refused", picks=10_000)
    assert found == pytest.approx({"a": 0.25, "b": 0.75}, abs=0.012)


def test_the_lowest_tier_with_an_allowed_executor_gets_everything():
    chooser = Chooser(
        [(Executor("last", tier=7), 1e9), (Executor("backup", tier=1), 9), (Executor("main"), 1)]
    )
    assert shares(chooser, picks=100) == chooser.shares() == {"main": 1}
    assert shares(chooser, lambda executor: executor.tier > 0, picks=100) == {"backup": 1}
    assert chooser.choose(random.Random(1), lambda executor: False) is None


def test_a_pick_among_a_thousand_looks_at_one():
    chooser, asked = Chooser((Executor(f"node-{n}"), n + 1) for n in range(1000)), []
    shares(chooser, lambda executor: not asked.append(executor), picks=100)
    assert len(asked) == 100


def test_a_filter_that_allows_a_tenth_is_asked_about_ten_times_a_pick():
    chooser, asked = Chooser((Executor(f"node-{n}"), 1) for n in range(1000)), []
    shares(chooser, lambda executor: not asked.append(executor) and executor.name.endswith("0"), picks=500)
    assert len(asked) / 500 == pytest.approx(10, abs=2)
