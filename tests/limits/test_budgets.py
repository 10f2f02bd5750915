"""Each record at its largest, measured as the server measures it."""

import dataclasses
import json

import pytest
from pydantic import TypeAdapter
from temporalio.api.common.v1 import Memo

from tests.limits.texts import controls, emoji, noise
from tripgate.activities import memos
from tripgate.activities.pools import memo as pool_memo
from tripgate.activities.wire import CONVERTER, from_json, to_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import View
from tripgate.circuits.sync.protocol import Command, EventDispatch
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.routing.protocol import Declaration, PoolCommand, PoolReport, PoolView
from tripgate.routing.roster import Roster
from tripgate.routing.rounds.scoreboard import Record, Scoreboard
from tripgate.workflows import budgets
from tripgate.workflows.rounds.budgets import handed_over, standings_memo

MEMO, PAYLOAD = 40960, 2 * 1024 * 1024


def size(memo):
    payloads = {name: CONVERTER.payload_converter.to_payload(value) for name, value in memo.items()}
    return Memo(fields=payloads).ByteSize()


def roster_of(names, component="chat", action="answer"):
    roster = Roster(component, action)
    roster.receive(0, PoolReport("w", 1, {}, declaration=Declaration([(name, 1.0, 0) for name in names])))
    return roster


def as_the_first_release_reads(memo):
    return TypeAdapter(PoolView).validate_json(memo["pool"].payload.data)


@pytest.mark.parametrize("text", [emoji, controls])
def test_a_circuit_with_everything_at_its_longest_fits(text):
    record = CircuitRecord.new(CircuitKey(text(500), text(500), text(500)), 0)
    for _ in range(21):
        record.circuit.count_failure(emoji(64))
    for now in range(10):
        record.obey(now, Command(noise(32), "open", text(500), text(500)))
    record.obey(10, Command(noise(32), "override", text(500), text(500), changes={"threshold": 9}))
    for _ in range(16):
        record.obey(11, Command(noise(32), "override", "me", changes={text(500): 1}))
    memo = budgets.circuit_memo(record.view(), record.recent)
    assert size(memo) <= MEMO
    view = from_json(memo["view"].payload.data, View)
    whole = record.view().status
    assert view.status == (whole if text is emoji else dataclasses.replace(whole, last_outage=None))
    assert [refusal[:21] for refusal in view.commands.values()] == ["a policy has no field"] * 16
    assert memos.CUT_MEMO in memo
    assert len(json.dumps(budgets.attribute_value(text(500)))) <= 2000


def test_every_pool_that_fitted_before_is_still_whole_for_the_first_release():
    roster = roster_of(["a"])
    while size({"pool": (view := roster.view(1)), "recent": roster.unsent[-10:]}) <= MEMO:
        memo = budgets.pool_memo(view, roster.unsent[-10:])
        assert as_the_first_release_reads(memo) == view
        roster.obey(1, PoolCommand(noise(32), "join", "me", values={noise(5): 2}, meta={"k": noise(200)}))
    assert len(roster.members) > 80


def test_a_busy_pool_of_2000_is_read_from_its_memo_and_the_first_release_sees_who_is_out():
    roster = roster_of([f"gpu-node-{number:04}" for number in range(2000)])
    calls = {name: (number * 7919 % 900, number % 7) for number, name in enumerate(roster.members)}
    roster.receive(1, PoolReport("w", 2, calls))
    roster.members["gpu-node-1999"].deactivated = True
    memo = budgets.pool_memo(roster.view(1), [])
    assert size(memo) <= MEMO
    assert pool_memo.read(memo["pool"].payload.data) == (roster.view(1), True)
    assert [m.name for m in as_the_first_release_reads(memo).members if m.deactivated] == ["gpu-node-1999"]


@pytest.mark.slow
def test_a_pool_with_everything_at_its_longest_fits_its_memo_and_its_next_run():
    roster = roster_of([noise(46) for _ in range(1940)], emoji(500), emoji(500))
    for _ in range(60):
        join = {"values": {noise(9): 1}, "meta": {"k": emoji(340)}}
        roster.obey(1, PoolCommand(noise(32), "join", emoji(500), emoji(500), **join))
    roster.receive(2, PoolReport("w", 2, dict.fromkeys(roster.members, (1234, 7)), [*roster.members]))
    for _ in range(512):
        roster.obey(3, PoolCommand(noise(32), "leave", "me", values={emoji(500): 0}))
    events, roster.unsent = roster.unsent, []
    assert len(roster.view(3).members) == 2000
    memo = budgets.pool_memo(roster.view(3), events[-10:])
    assert size(memo) <= MEMO
    assert not pool_memo.read(memo["pool"].payload.data, for_routing=True)[1]

    queued = [EventDispatch("webhook", events[0]), *[EventDispatch("telemetry", events[1])] * 599]
    kept = budgets.handed_over(queued, [roster, events[-10:]])
    assert kept[0].lane == "webhook"
    assert len(to_json([roster, events[-10:], kept])) <= PAYLOAD


@pytest.mark.slow
def test_the_largest_scoreboard_fits_its_memo_its_query_and_its_next_run():
    types = [emoji(40) for _ in range(16)]
    records = {
        noise(100): Record(0.5, dict.fromkeys(types, 0.123456), leanings=[(0.123456, 0.654321)] * 100)
        for _ in range(600)
    }
    board = Scoreboard(emoji(500), emoji(500), records=records)
    assert size(standings_memo(board.view())) <= MEMO
    assert len(memos.compact(board.view())) <= PAYLOAD
    assert len(to_json(carried := handed_over(board))) <= PAYLOAD
    assert from_json(memos.unpack(carried.packed), Scoreboard) == board
