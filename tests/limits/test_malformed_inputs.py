"""Good messages with parts swapped for junk. What the guard lets through must break nothing behind it."""

import json
import random

import pytest
from temporalio import workflow

from tests.limits.test_budgets import MEMO, size
from tripgate import Policy
from tripgate.activities.wire import from_json, to_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.protocol import Command, ProbeRequest
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import ProbeResult, Report, ReportEnvelope, Totals
from tripgate.routing.backstop import Backstop
from tripgate.routing.protocol import Declaration, PoolCommand, PoolReport
from tripgate.routing.roster import Roster
from tripgate.routing.rounds.protocol import Batch, Marks, RerunReport, RoundReport
from tripgate.routing.rounds.rules import Rules
from tripgate.routing.rounds.scoreboard import Scoreboard
from tripgate.workflows import budgets, inputs
from tripgate.workflows.circuit import CircuitWorkflow
from tripgate.workflows.details import circuit_details, pool_details
from tripgate.workflows.pool import PoolWorkflow
from tripgate.workflows.registry import WORKFLOWS
from tripgate.workflows.rounds import ScoreboardWorkflow
from tripgate.workflows.rounds.budgets import standings_memo
from tripgate.workflows.rounds.pages import scoreboard_page

SEEDS = range(60)
START = 1.8e9
LONGEST_TIMER = 200 * 365 * 86400
NUMBERS = [0, -1, 1, 0.5, 5e-324, 1e-9, 2**53, 10**18, -1e18, 1e308, 10**400, float("nan"), float("inf")]
TEXTS = ["", "\ud800", "\0" * 500, "😀" * 70, "😀" * 500, "x" * 50_000]
JUNK = [*NUMBERS, *TEXTS, None, True, [], {}, [[]], json.loads("[" * 195 + "]" * 195)]


def spoiled(value, luck):
    if luck.random() < 0.02:
        return luck.choice(JUNK)
    if isinstance(value, dict):
        return {luck.choice(TEXTS) if luck.random() < 0.01 else k: spoiled(v, luck) for k, v in value.items()}
    if isinstance(value, list):
        return [spoiled(item, luck) for item in value for _ in range(luck.choices([0, 1, 2], [1, 40, 1])[0])]
    if luck.random() < 0.05:
        return luck.choice(TEXTS if isinstance(value, str) else NUMBERS)
    return value


def let_through(handler, message, luck):
    """One field is spoiled at a time, or few messages would pass."""
    parsed = json.loads(to_json(message))
    for _ in range(20):
        name = luck.choice([*parsed])
        try:
            changed = {**parsed, name: spoiled(parsed[name], luck)}
            (message,) = inputs.read(handler.handler, [changed])
            parsed = changed
        except (TypeError, ValueError, ArithmeticError):
            pass
    return message


def assert_storable(state, memo, page, timers, now):
    assert size(memo) <= MEMO
    for value in memo.values():
        json.dumps(json.loads(value.payload.data), allow_nan=False, ensure_ascii=False).encode()
    page.encode()
    from_json(to_json(state), type(state))
    assert all(at is None or at - now < LONGEST_TIMER for at in timers)


@pytest.mark.parametrize("kind", [*WORKFLOWS, ScoreboardWorkflow])
def test_every_handler_is_guarded(kind):
    definition = workflow._Definition.must_from_class(kind)
    for each in [*definition.signals.values(), *definition.updates.values()]:
        assert len(each.fn.handler.__defaults__) == len(inputs.parameters(each.fn.handler))


def test_a_circuit_survives():
    policies = [Policy(), Policy(rule="count"), Policy(rate=0.5, min_samples=2), Policy.adaptive()]
    for seed in SEEDS:
        luck, record = random.Random(seed), CircuitRecord.new(CircuitKey("a", "b"), START)
        for step in range(1, 9):
            now, probes = START + step, [ProbeResult("p", "failed", "empty")]
            report = Report(
                step, 2**50, Totals(2, 3), [now] * 4, [2, 0, 0, 0], ["empty"] * 3, [""] * 3, probes
            )
            envelope = ReportEnvelope("w", now, 1, policies[seed % 4], [report])
            record.receive(now, [let_through(CircuitWorkflow.report, envelope, luck)])
            record.decide(now)
            kind = luck.choice(["reset", "open", "probe", "probe", "override"])
            command = Command(str(step), kind, "me", "why", 5, {"backoff": 2, "window": 9, "cooldown": 1})
            record.obey(now, let_through(CircuitWorkflow.command, command, luck))
            record.grant_probe(now, let_through(CircuitWorkflow.request_probe, ProbeRequest("p", 9), luck))
            view = record.view()
            memo, page = (
                budgets.circuit_memo(view, record.recent),
                circuit_details(view.status, record.recent),
            )
            assert_storable(record, memo, page, [record.circuit.deadline, record.ends_at], now)


def test_a_pool_survives():
    kinds = ["join", "leave", "stake", "reputation", "scale", "raise", "merit", "restore", "epoch"]
    for seed in SEEDS:
        luck, roster = random.Random(seed), Roster("a", "b")
        for step in range(1, 9):
            now = START + step
            command = PoolCommand(str(step), luck.choice(kinds), "me", "why", {"x": 2}, 1, {"k": [1]})
            roster.obey(now, let_through(PoolWorkflow.command, command, luck))
            declaration = Declaration([("x", 1, 0), ("y", 2, 1)], 3, Backstop(grace=0))
            tally = PoolReport("w", step, {"x": (1, 30), "y": (30, 0)}, ["x"], declaration)
            roster.receive(now, let_through(PoolWorkflow.report, tally, luck))
            roster.advance(now)
            view, recent = roster.view(now), roster.unsent[-10:]
            assert all(CircuitKey("a", "b", name) for name in roster.unreset)
            memo, page = budgets.pool_memo(view, recent), pool_details(view, set(roster.excluded), recent)
            assert_storable(roster, memo, page, [roster.next_epoch_at], now)


def test_a_scoreboard_survives():
    for seed in SEEDS:
        luck, board = random.Random(seed), Scoreboard("a", "b")
        for step in range(1, 5):
            marks = {"x": Marks({"default": [0.5, 1]}, {"valid": 2, "violation": 1}, (1, 0))}
            rules = Rules(publish_every=1, collusion_rounds=2)
            report = RoundReport(str(step), 2, 0, "note", marks, ["x", "y"], Batch(f"b{step}", 1), rules)
            board.add_round(START, let_through(ScoreboardWorkflow.round, report, luck))
            reruns = RerunReport(f"b{step}", [("x", "failed"), ("y", "passed")], True)
            board.add_reruns(let_through(ScoreboardWorkflow.reruns, reruns, luck))
            view = board.view()
            assert_storable(board, standings_memo(view), scoreboard_page(view), [], START)
