"""How reports from many workers become one decision. Pure, so it can try orders that are hard to stage."""

import dataclasses

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.reports import delivery
from tripgate import Policy
from tripgate.activities.wire import from_json, to_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.changes import ChangeList, link_notice
from tripgate.circuits.sync.protocol import Command, ProbeRequest
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import OutcomeBuffer, ProbeResult, Report, ReportEnvelope, Totals
from tripgate.circuits.sync.rollout import Rollout

NOW = 1_800_000_000.0
OLD, NEW = Policy(threshold=3), Policy(threshold=5)


def after(*deliveries, now=NOW):
    record = CircuitRecord.new(CircuitKey("c", "a"), now)
    record.as_first_released = False
    for each in deliveries:
        record.receive(now, [each])
    record.decide(now)
    return record


@settings(derandomize=True, max_examples=200)
@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from("FFG")), max_size=30), st.permutations("abc")
)
def test_any_split_among_workers_decides_as_the_whole_sequence_does(calls, order):
    shares = {worker: "".join(outcome if by == worker else "." for by, outcome in calls) for worker in order}
    record = after(*(delivery(share, reporter=worker, start=NOW) for worker, share in shares.items()))
    assert (record.circuit.state == "open") == ("FFF" in "".join(outcome for _, outcome in calls))


@pytest.mark.parametrize("skew", [-600, 600])
def test_a_skewed_clock_does_not_hide_failures(skew):
    healthy = delivery("G", reporter="skewed ahead", start=NOW + 599, sent_at=NOW + 600)
    failing = delivery("FFF", start=NOW + skew - 0.5, sent_at=NOW + skew)
    assert after(healthy, failing).circuit.state == "open"


def test_an_alarm_that_the_model_has_since_disproved_opens_nothing():
    assert after(delivery("FFF.....G", start=NOW - 9, step=1, sent_at=NOW)).circuit.state == "closed"
    assert after(delivery("FFF" + "G" * 64, start=NOW)).circuit.state == "closed"


def test_attempts_on_different_workers_count_once():
    record = after(*(delivery("F", reporter=worker, start=NOW, calls=["same"]) for worker in "abc"))
    assert (record.circuit.state, record.circuit.failure_counts, record.totals.failed) == (
        "closed",
        {"empty": 1},
        3,
    )


@pytest.mark.parametrize("policy", [OLD, Policy(rule="count"), Policy(rate=0.5), Policy.adaptive()], ids=repr)
def test_a_ledger_survives_being_stored(policy):
    record = after(delivery("GGGF" * 100, start=NOW, policy=policy))
    record.obey(NOW, Command("id", "override", "ops", changes={"probes": 2}))
    assert from_json(to_json(record), CircuitRecord) == record


def test_old_unreported_successes_do_not_dilute_a_rate():
    policy, batch = Policy(rate=0.5, window=60), OutcomeBuffer()
    for second in range(100_000):
        batch.good(NOW - 100_000 + second, policy.window)
    for _ in range(70):
        batch.failed(NOW, "empty", "")
    report = batch.report(1, 0, policy.window)
    assert (sum(report.marks), len(report.marks) < 200) == (100_000, True)
    assert after(ReportEnvelope("worker", NOW, 0, policy, [report])).circuit.state == "open"


def test_merging_successes_never_joins_failures():
    batch = OutcomeBuffer()
    for index in range(300):
        batch.good(NOW + index / 1000, 900)
        batch.failed(NOW + (index + 0.5) / 1000, "empty", "")
    assert batch.report(1, 0, 900).marks == [1, 0] * 300


def test_two_versions_side_by_side_do_not_flap_but_a_rollback_takes():
    rollout = Rollout()
    rollout.hear(0, OLD, uptime=0)
    for now in range(1, 3000, 200):
        rollout.hear(now, NEW, uptime=now - 1)
        rollout.hear(now + 100, OLD, uptime=now + 100)
        assert rollout.current == NEW
    rollout.hear(3000, NEW, uptime=2999)
    rollout.hear(3005, OLD, uptime=60)  # A rolling rollback starts before the bad version stops.
    assert rollout.current == NEW
    rollout.hear(3011, OLD, uptime=66)
    assert rollout.current == OLD


def test_an_alarm_of_the_count_rule_survives_any_number_of_newer_outcomes():
    policy = Policy(rule="count")
    good = [delivery("G" * 64, reporter=name, start=NOW - 1, policy=policy, sent_at=NOW) for name in "abcde"]
    assert after(*good, delivery("FFF", start=NOW - 1.5, policy=policy)).circuit.state == "open"


def test_a_probe_that_was_handed_back_before_its_request_is_not_granted():
    record = after(delivery("FFF", start=NOW))
    record.obey(NOW, Command("id", "probe", "ops"))
    report = Report(2, 0, Totals(), probes=[ProbeResult("late", "neutral")])
    record.receive(NOW, [ReportEnvelope("worker", NOW, 0, Policy(), [report])])
    assert [record.grant_probe(NOW, ProbeRequest(probe, 600)) for probe in ("late", "next")] == [False, True]


def test_a_repeat_counts_once_in_a_fleet_of_any_size():
    fleet = [delivery("G", reporter=str(number), start=NOW) for number in range(1200)]
    assert after(*fleet, *fleet).totals.good == 1200


def test_a_fleet_that_was_split_between_links_stops_saying_so():
    redis, none = link_notice("server"), link_notice(None)
    changes = ChangeList().after(0, [redis])
    assert changes.due(10**6, [redis], 0) == []
    changes = changes.after(5000, [none])
    assert (changes.is_only_link(none), changes.due(5000, [redis], 0)) == (False, [redis])
    assert not changes.after(5001, [redis]).is_only_link(redis)
    assert changes.after(5001, [redis]).after(6000, [redis]).is_only_link(redis)


def test_a_board_says_when_notices_were_missed():
    board = ChangeList("epoch", 5, ["c", "d", "e"])
    earlier = [dataclasses.replace(board, position=position) for position in (5, 3, 2, 1)]
    assert [board.since(each) for each in earlier] == [[], ["d", "e"], ["c", "d", "e"], None]
    assert ChangeList("next", 1, ["f"]).since(board) == ["f"]
