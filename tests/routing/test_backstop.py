import math
import random
import statistics

import pytest

from benchmarks.backstop_errors import lifetime, one_test
from tests.routing.rosters import Bench
from tripgate import Backstop
from tripgate.routing.backstop import Inquiry

WELL, DEGRADED, DEAD = (97, 3), (72, 28), (0, 100)
AT_ONCE = Backstop(grace=0)


def calls_until_deactivated(backstop, miss_rate, chance, most):
    inquiry = Inquiry()
    for call in range(1, most + 1):
        missed = chance.random() < miss_rate
        if inquiry.weigh(backstop, call, not missed, missed):
            return call
    return None


def test_a_lasting_fault_deactivates_after_the_grace_and_says_so_once():
    bench = Bench()
    bench.run(60, a=DEGRADED, b=WELL, c=WELL)
    assert (bench["a"].suspect, bench.deactivated) == (True, [])
    bench.run(5, a=DEGRADED, b=WELL, c=WELL)
    assert [(event.name, event.executor) for event in bench.roster.unsent] == [
        ("inference.pool.deactivated", "a")
    ]


def test_only_a_restore_ends_a_deactivation():
    bench = Bench()
    bench.run(65, a=DEAD, b=WELL)
    for kind, values in [("epoch", {}), ("reputation", {"a": 100}), ("leave", {"a": 0}), ("join", {"a": 1})]:
        bench.order(kind, **values)
    bench.run(100, a=WELL, b=WELL)
    assert bench.deactivated == ["a"]
    bench.order("restore", a=0)
    bench.run(30, a=DEAD, b=WELL)
    assert (bench.deactivated, bench.roster.unsent[-1].name) == ([], "inference.pool.restored")


def test_a_deploy_that_drops_a_deactivated_executor_keeps_old_workers_off_it():
    bench = Bench()
    bench.run(65, a=DEAD, b=WELL)
    bench.declare("bc")
    assert bench.view.left == ["a"]


def test_a_short_outage_every_day_deactivates_nobody():
    bench = Bench()
    for _ in range(5):
        bench.run(59, a=DEAD, b=WELL, c=WELL)
        assert bench["a"].suspect
        bench.run(23 * 60, a=WELL, b=WELL, c=WELL)
    assert (bench["a"].suspect, bench.deactivated) == (False, [])


@pytest.mark.parametrize("trouble", [DEAD, DEGRADED])
@pytest.mark.parametrize("last", [WELL, None], ids=["most of it", "all of it"])
def test_a_long_outage_across_the_pool_deactivates_nobody(trouble, last):
    bench = Bench()
    bench.run(10, a=WELL, b=WELL, c=WELL)
    bench.run(600, a=trouble, b=trouble, c=last or trouble)
    bench.run(10, a=WELL, b=WELL, c=WELL)
    assert bench.deactivated == []


@pytest.mark.parametrize("names", ["ab", "abc"])
@pytest.mark.parametrize(
    ("rates", "deactivated"), [((0.28, 0.28), []), ((0.2, 0.2), []), ((0.28, 0.03), ["a"])], ids=str
)
@pytest.mark.slow
def test_a_lucky_run_of_the_others_is_not_taken_for_their_health(names, rates, deactivated):
    bench, chance = Bench(names), random.Random(1)
    for _ in range(8000):
        missed = {name: int(chance.random() < rates[name != "a"]) for name in names}
        bench.tally(after=5, **{name: (1 - miss, miss) for name, miss in missed.items()})
    assert bench.deactivated == deactivated


def test_an_outage_across_the_pool_does_not_finish_off_a_suspect():
    bench = Bench()
    bench.run(1, a=DEAD, b=WELL, c=WELL)
    bench.run(59, a=WELL, b=WELL, c=WELL)
    assert bench["a"].suspect
    bench.run(600, a=(0, 10), b=(0, 10), c=(0, 10))
    assert (bench["a"].suspect, bench.deactivated) == (False, [])


def test_the_last_executor_is_never_deactivated():
    bench = Bench("ab", backstop=Backstop(threshold=0.5, grace=0))
    for _ in range(5):
        bench.tally(after=4000, a=(0, 1), b=(0, 1))
        for member in bench.roster.members.values():
            member.inquiry.recent = 0  # Each still looks well enough to witness against the other.
    assert bench.deactivated == ["a"]


def test_an_executor_that_left_is_no_witness():
    bench = Bench("ab", backstop=AT_ONCE)
    bench.run(1, a=WELL, b=WELL)
    bench.order("leave", b=0)
    bench.run(10, a=DEAD)
    assert bench.deactivated == []


def test_a_long_good_record_does_not_delay_it():
    bench = Bench(backstop=AT_ONCE)
    bench.run(1000, a=(10**6, 0), b=WELL)
    bench.run(2, a=DEGRADED, b=WELL)
    assert bench.deactivated == ["a"]


def test_the_computed_errors_keep_within_walds_bounds():
    bound = math.exp(-4)
    assert bound / 2 < one_test(AT_ONCE, 0.1, 4)[0] < bound
    assert bound / 2 < 1 - one_test(AT_ONCE, 0.2, 4)[0] < bound
    assert lifetime(AT_ONCE, 0.1)[0] < bound * math.pi**2 / 6


def test_a_bad_executor_goes_as_soon_as_computed():
    chance = random.Random(1)
    calls = [calls_until_deactivated(AT_ONCE, 0.2, chance, 10**5) for _ in range(400)]
    assert statistics.fmean(calls) == pytest.approx(lifetime(AT_ONCE, 0.2)[1], rel=0.06)


def test_repeated_testing_does_not_wear_a_good_executor_down():
    """A low threshold makes errors common enough to count. Each executor sits dozens of second tests."""
    impatient, chance = Backstop(threshold=1, grace=0), random.Random(1)
    calls = [calls_until_deactivated(impatient, 0.1, chance, 2500) for _ in range(400)]
    assert 1 - calls.count(None) / 400 == pytest.approx(lifetime(impatient, 0.1)[0], abs=0.06)
    assert calls.count(None) > 200
