"""Some of the seeds of `python -m tests.simulation`."""

import itertools

import pytest

from tests.simulation import report, seeds


def check(plan):
    heading = f"{plan}\nTo repeat it: python -m tests.simulation --seed {plan.seed} --workers {plan.workers}"
    if found := report.complaints(seeds.run(plan), heading):
        pytest.fail(found, pytrace=False)


def calm_plans(workers):
    """A run's cost goes with its calls, so these are the seeds whose callers take their time."""
    plans = (seeds.plan_for(seed, workers) for seed in itertools.count())
    return (plan for plan in plans if plan.habits["lanes"] == 1 and plan.habits["pause"] >= 1.5)


@pytest.mark.parametrize(
    ("workers", "first", "end"), [(1, 0, 60), (1, 60, 120), (2, 0, 40), (3, 0, 30), (8, 0, 3)]
)
def test_the_guarantees_hold_under_random_faults(workers, first, end):
    for plan in itertools.islice(calm_plans(workers), first, end):
        check(plan)


@pytest.mark.parametrize("workers", [1, 3])
def test_they_hold_for_busy_callers(workers):
    plans = (seeds.plan_for(seed, workers) for seed in itertools.count())
    for plan in itertools.islice((plan for plan in plans if plan.habits["pause"] < 1.5), 8):
        check(plan)


def test_they_hold_for_more_workers_than_a_circuit_keeps_track_of():
    check(next(plan for plan in calm_plans(65) if plan.faults))


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize(("workers", "count"), [(1, 80), (3, 115), (8, 10), (65, 3), (200, 1)])
def test_they_hold_for_every_one_of_the_first_seeds(workers, count):
    for seed in range(count):
        check(seeds.plan_for(seed, workers))


def test_a_seed_gives_the_same_run_each_time():
    plan = seeds.plan_for(9, workers=3)
    assert plan.faults
    assert report.trace(seeds.run(plan)) == report.trace(seeds.run(plan))
