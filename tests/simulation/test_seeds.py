"""The first seeds of `python -m tests.simulation`."""

import pytest

from tests.simulation import report, seeds


def check(plan):
    heading = f"{plan}\nTo repeat it: python -m tests.simulation --seed {plan.seed} --workers {plan.workers}"
    if found := report.complaints(seeds.run(plan), heading):
        pytest.fail(found, pytrace=False)


@pytest.mark.parametrize(("workers", "count"), [(1, 80), (3, 115), (8, 10), (65, 3), (200, 1)])
def test_the_guarantees_hold_under_random_faults(workers, count):
    for seed in range(count):
        check(seeds.plan_for(seed, workers))


def test_a_seed_gives_the_same_run_each_time():
    plan = seeds.plan_for(9, workers=3)
    assert plan.faults
    assert report.trace(seeds.run(plan)) == report.trace(seeds.run(plan))
