"""Groups, consensus and the scoreboard, over many rounds and without a server."""

import itertools
from collections import Counter
from random import Random

import pytest

from tripgate import Executor
from tripgate.activities.wire import from_json, to_json
from tripgate.rounds import Checks, Rules, Task
from tripgate.routing.protocol import PoolCommand
from tripgate.routing.roster import Roster
from tripgate.routing.rounds.consensus import Panel, findings, rulings
from tripgate.routing.rounds.groups import Candidate, pick, spread
from tripgate.routing.rounds.protocol import (
    Answered,
    Batch,
    Challenge,
    Graded,
    Marks,
    RerunReport,
    RoundReport,
    Seat,
    Standing,
)
from tripgate.routing.rounds.scoreboard import MAX_QUEUED_BATCHES, Scoreboard

RULES = Rules()
ids = map(str, itertools.count())


def candidate(name, reputation=1, **standing):
    return Candidate(Executor(name), Standing(**standing), reputation)


def judged(primaries, auditors=None, known=None, trust=None):
    """The findings of one task, from each executor's answer."""
    replies = [
        Graded(Seat(name, role, 1, (trust or {}).get(name, 1)), "valid", quality=1, value=answer)
        for role, answers in (("primary", primaries), ("auditor", auditors or {}))
        for name, answer in answers.items()
    ]
    answered = Answered(Challenge(Task("?", known=known), "?", "00", "probe"), replies)
    return findings([Panel(answered, Checks(), RULES)], Random(1))


def play(board, marks, rules=RULES, members=(), **fields):
    board.add_round(0, RoundReport(next(ids), marks=marks, members=[*marks, *members], rules=rules, **fields))
    return board.view()


def scoring(**scores):
    return {name: Marks({"default": [score]}, {"valid": 1}) for name, score in scores.items()}


def flags(board):
    return {name: it.flags for name, it in board.view().executors.items() if it.flags}


@pytest.fixture
def board():
    return Scoreboard("a", "b")


def test_tasks_are_spread_over_the_types():
    rules, random = Rules(types=dict.fromkeys("abcde", 1)), Random(1)
    spreads = [spread(rules, random) for _ in range(20)]
    assert {tuple(sorted(each.values())) for each in spreads} == {(2, 2, 2, 3, 3)}
    assert {kind for each in spreads for kind in each if each[kind] == 3} == set("abcde")


def test_primaries_are_the_best_for_the_type_and_auditors_are_drawn_from_the_rest():
    among = [
        *(candidate(name, 0.9) for name in "abc"),
        candidate("barred", barred=True),
        candidate("silent", unanswered=3),
        candidate("bad at code", type_scores={"code": 0.5}),
        candidate("poor", 0.1),
    ]
    random, seats = Random(1), Counter()
    for _ in range(300):
        seats.update(
            (s.executor, s.role, s.deadline) for s in pick(Task("?", type="code"), among, RULES, random)
        )
    assert seats == {
        **{(name, "primary", 60): 300 for name in "abc"},
        **{(name, "auditor", 45): pytest.approx(200, abs=30) for name in ("silent", "bad at code", "poor")},
    }
    assert pick(Task("?", type="prose"), among, RULES, random)[0].executor == "bad at code"


@pytest.mark.parametrize(("size", "roles"), [(1, "p"), (2, "pp"), (4, "pppa"), (9, "pppaa")])
def test_smaller_pools_degrade(size, roles):
    seats = pick(Task("?"), [candidate(str(n)) for n in range(size)], RULES, Random(1))
    assert "".join(seat.role[0] for seat in seats) == roles


def test_agreement_multiplies_scores_from_three_valid_replies_on():
    def scores(**answers):
        return [marks.scores["default"][0] for marks in judged(answers).marks.values()]

    assert scores(a="x", b="y") == [1, 1]
    assert scores(a="x", b="x", c="y") == [0.5, 0.5, 0]


def test_every_diverging_primary_is_rerun_or_else_one():
    def rerun(*args, **options):
        return "".join(
            reply.seat.executor for job in judged(*args, **options).reruns for reply in job.replies
        )

    assert rerun({"a": "x", "b": "y", "c": "z"}, {"d": "x", "e": "x"}) == "bc"
    assert rerun({"a": "x", "b": "x", "c": "x"}, known="y") == "abc"
    assert rerun({"a": "x", "b": "x", "c": "x"}, {"d": "y"}) in ("a", "b", "c")
    assert rerun({"a": "x"}, {"d": "x"}, trust={"d": 0.7}) == "ad"
    assert rerun({}, {"d": "x"}) == ""


@pytest.mark.parametrize(
    ("reference", "known", "trusted", "ruling"),
    [
        ("y", None, True, "passed"),
        ("z", None, True, "failed"),
        ("z", "x", True, "inconclusive"),
        ("x", None, False, "failed"),
        ("z", None, False, "inconclusive"),
    ],
)
def test_a_reference_is_believed_if_chosen_or_backed(reference, known, trusted, ruling):
    [job] = judged({"a": "x", "b": "x", "c": "y"}, known=known).reruns
    answer = Graded(Seat("r", "reference", 1), "valid", value=reference)
    assert rulings(job, answer, Checks(), RULES, trusted=trusted) == [("c", ruling)]


def test_a_colluding_pair_earns_a_flag_every_30_rounds(board):
    marks, seen = judged({"a": "lie", "b": "lie", "c": "x"}, {"d": "x", "e": "x"}).marks, {}
    for number in range(1, 91):
        view, seen[number] = play(board, marks), flags(board)
    assert (seen[29], seen[30], seen[89], seen[90]) == ({}, *({"a": n, "b": n} for n in (1, 2, 3)))
    assert (view.executors["a"].barred, view.weights["a"]) == (True, 0)


@pytest.mark.parametrize(
    ("auditors", "options", "vindicated", "flagged"),
    [
        ({"d": "lie", "e": "lie"}, {}, False, "abc"),  # Nothing says which side is lying.
        ({"d": "lie", "e": "lie"}, {}, True, ""),
        ({"d": "lie", "e": "lie"}, {"known": "x"}, False, ""),
        ({"d": "lie", "e": "lie"}, {"trust": {"d": 0.4, "e": 0.4}}, False, ""),
        ({"d": "lie", "e": "x"}, {}, False, ""),
    ],
)
def test_bad_auditors_do_not_get_honest_primaries_flagged(board, auditors, options, vindicated, flagged):
    marks = judged(dict.fromkeys("abc", "x"), auditors, **options).marks
    for number in range(30):
        play(board, marks, reruns=Batch(str(number), 1))
        board.add_reruns(RerunReport(str(number), [(name, "passed") for name in "abc"], trusted=vindicated))
    assert "".join(flags(board)) == flagged


def test_a_round_score_is_weighted_by_type_and_blended_in(board):
    rules, marks = Rules(types={"code": 3, "prose": 1}), {"a": Marks({"code": [0], "prose": [1]})}
    first = play(board, marks, rules).executors["a"]
    assert (first.score, first.type_scores) == (0.85, {"code": 0.8, "prose": 1})
    second = play(board, marks, rules).executors["a"]
    assert second.score == pytest.approx(0.8 * first.score + 0.2 * 1 / (3 * 0.9 + 1))


def test_those_not_picked_or_late_keep_their_scores_and_a_newcomer_starts_amid_the_rest(board):
    play(board, scoring(a=0, b=0.5, c=1))
    view = play(board, {"a": Marks(outcomes={"late": 1}), **scoring(new=0.9)}, members="bc")
    assert {name: it.score for name, it in view.executors.items()} == {"a": 0.8, "b": 0.9, "c": 1, "new": 0.9}


def test_weights_come_every_so_many_rounds(board):
    views = [play(board, scoring(a=1, b=0), members=["unseen"]) for _ in range(6)]
    assert [view.weights_round for view in views] == [0, 0, 0, 0, 5, 5]
    assert views[-1].weights == pytest.approx(
        {"a": 1 / (1 + 0.8**5), "b": 0.8**5 / (1 + 0.8**5), "unseen": 0}
    )


def test_weights_and_penalties_multiply_into_the_pools_one_reputation(board):
    roster, rules = Roster("a", "b"), Rules(publish_every=1)

    def reputation():
        for command in board.unsent:  # All of them each time, as if every delivery were repeated.
            roster.obey(0, command)
        return {member.name: member.reputation for member in roster.view(0).members}["b"]

    play(board, {**scoring(a=1), "b": Marks({"default": [0]}, {"violation": 1})}, rules, reruns=Batch("q", 3))
    assert reputation() == 50 * 0.8
    board.add_reruns(RerunReport("q", [("b", "passed"), ("b", "failed"), ("b", "inconclusive")]))
    assert reputation() == pytest.approx(52 * 0.7 * 0.8)
    play(board, scoring(a=1, b=1), rules)
    assert reputation() == pytest.approx(52 * 0.7 * 0.84, abs=0.01)
    roster.obey(0, PoolCommand("by hand", "reputation", "oncall", values={"b": 100}))
    assert reputation() == 100


def test_the_scoreboard_stays_bounded_and_survives_json(board):
    sizes = []
    for number in range(1000, 2200):
        marks = judged({"a": "x", "b": "x", f"guest {number}": "y"}, {"d": "x"}).marks
        report = RoundReport(f"round {number}", marks=marks, members=[*marks], reruns=Batch("q", 1))
        board.add_round(0, report)
        board.add_reruns(RerunReport("q", [("a", "passed")]))
        board.unsent.clear()
        if number in (1599, 2199):
            sizes.append(len(to_json(board)))
    assert sizes[1] < sizes[0] * 1.01
    assert from_json(to_json(board), Scoreboard) == board


def test_a_full_queue_says_so(board):
    for number in range(MAX_QUEUED_BATCHES):
        assert not board.view().queue_is_full
        play(board, {}, reruns=Batch(str(number), 1))
    assert board.view().queue_is_full
