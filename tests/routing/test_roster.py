import pytest
from temporalio.converter import DataConverter

from tests.routing.rosters import Bench
from tripgate.routing.protocol import PoolCommand, PoolReport
from tripgate.routing.roster import Roster


def test_reputation_follows_the_miss_rate_and_recovers_with_good_calls():
    bench = Bench(backstop=None)
    bench.tally(a=(720, 280), b=(970, 30))
    assert [bench[name].reputation for name in "abc"] == [72, 97, 100]
    bench.tally(a=(200, 0))
    assert bench["a"].reputation > 99


def test_misses_fade_by_half_in_an_hour_without_calls():
    bench = Bench()
    bench.tally(a=(0, 1000))
    assert bench["a"].reputation == 0
    bench.tally(after=3600)
    assert bench["a"].reputation == 50


def test_a_set_reputation_is_a_ceiling_that_outlasts_good_calls_and_epochs():
    bench = Bench()
    bench.order("reputation", a=50)
    bench.tally(a=(900, 100))
    assert bench["a"].reputation == 45
    bench.order("epoch")
    bench.run(100, a=(1000, 0))
    assert bench["a"].reputation == 50


def test_other_code_scales_and_raises_trust_within_its_range():
    bench = Bench()
    bench.order("scale", a=0.5, b=3)
    bench.order("raise", a=10, b=10)
    assert (bench["a"].reputation, bench["b"].reputation) == (60, 100)


def test_a_newcomer_starts_level_and_one_miss_costs_it_little():
    bench = Bench()
    bench.order("join", new=1)
    assert bench["new"].reputation == 100
    bench.tally(new=(0, 1))
    assert bench["new"].reputation == 98


def test_leaving_and_joining_again_does_not_wipe_a_record():
    bench = Bench()
    bench.order("reputation", a=10)
    bench.order("leave", a=0)
    bench.declare("abc")
    assert (bench.view.left, len(bench.view.members)) == (["a"], 2)
    bench.order("join", a=2)
    assert (bench.view.left, bench["a"].stake, bench["a"].reputation) == ([], 2, 10)


def test_a_deploy_changes_members_and_stakes_but_not_what_an_operator_set():
    bench = Bench()
    bench.order("stake", a=7)
    bench.order("join", extra=1)
    bench.declare("abd", stake=2)
    assert {m.name: m.stake for m in bench.view.members} == {"a": 7, "b": 2, "d": 2, "extra": 1}


def test_a_tally_or_a_command_delivered_twice_counts_once():
    bench = Bench()
    for _ in range(2):
        bench.roster.receive(0, PoolReport("other", 1, {"a": (3, 1)}))
        bench.roster.obey(0, PoolCommand("once", "scale", "oncall", values={"b": 0.5}))
    assert (bench["a"].good, bench["a"].missed, bench["b"].trust, len(bench.roster.unsent)) == (3, 1, 50, 1)


def test_an_epoch_resets_only_the_executors_that_missed():
    bench = Bench(epoch=600)
    bench.tally(after=599, a=(0, 4), b=(4, 0))
    assert (bench.view.epoch, bench.roster.unreset) == (0, [])
    bench.tally(after=1)
    assert (bench.view.epoch, bench.view.next_epoch_at, bench.roster.unreset) == (1, 1200, ["a"])
    assert (bench["a"].reputation, bench["a"].missed) == (100, 4)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("stake", {"a": 2, "z": 1}, "no executor named 'z'"),
        ("stake", {"a": 0}, "stake must be more than 0"),
        ("join", {"z": float("inf")}, "stake must be more than 0"),
        ("reputation", {"a": 101}, "from 0 to 100"),
        ("scale", {"a": float("nan")}, "from 0 to 100"),
    ],
)
def test_a_bad_command_is_refused_whole(kind, values, message):
    bench = Bench()
    before = bench.view.members
    assert message in bench.order(kind, **values)
    assert (bench.view.members, bench.roster.unsent) == (before, [])


def test_joined_executors_cannot_outgrow_the_memo():
    bench, meta = Bench(), {"note": "x" * 150_000}
    assert bench.order("join", meta, x=1) == bench.order("join", meta, x=2) == ""
    assert "250,000 bytes in all" in bench.order("join", meta, y=1)
    bench.order("leave", x=0)
    assert bench.order("join", meta, y=1) == ""


def test_a_roster_survives_continue_as_new():
    bench = Bench(epoch=86400)
    bench.order("join", {"region": "eu"}, d=2.0)
    bench.run(70, a=(0, 10), b=(10, 0))
    assert bench.deactivated == ["a"]
    converter = DataConverter.default.payload_converter
    assert converter.from_payloads(converter.to_payloads([bench.roster]), [Roster]) == [bench.roster]


def test_restoring_an_executor_that_was_never_out_alerts_nobody():
    bench = Bench()
    assert bench.order("restore", a=0) == ""
    assert [event.alerts for event in bench.roster.unsent] == [False]
