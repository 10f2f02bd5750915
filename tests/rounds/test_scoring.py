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


def judged(primaries, auditors=None, known=None, trust=None, has_reference=True, tasks=1):
    """The findings of a task, from each executor's answer."""
    task, checks = Task("?", known=known), Checks()
    replies = [
        Graded(
            Seat(name, role, 1, (trust or {}).get(name, 1)), "valid", "", checks.quality(task, answer), answer
        )
        for role, answers in (("primary", primaries), ("auditor", auditors or {}))
        for name, answer in answers.items()
    ]
    answered = Answered(Challenge(task, "?", "00", "probe"), replies)
    return findings([Panel(answered, checks, RULES)] * tasks, RULES, has_reference=has_reference)


def ruled(job, reference):
    answer = reference and Graded(Seat("r", "reference", 1), "valid", value=reference)
    return rulings(job, answer, Checks(), RULES)


def settle(board, found, reference, rules=RULES):
    """A round and its reruns."""
    batch = Batch(next(ids), len(found.reruns))
    play(board, found.marks, rules, reruns=batch)
    results = [(job, ruled(job, reference)) for job in found.reruns]
    forfeits = [it for job, each in results for it in job.forfeits(each)]
    every = [it for _, each in results for it in each]
    board.add_reruns(RerunReport(batch.id, every, reference is not None, forfeits=forfeits))
    return board.view()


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


@pytest.mark.parametrize(
    ("known", "reference"), [("Paris", None), (None, "Paris"), ("Paris", "It is Paris.")]
)
def test_a_wrong_majority_earns_nothing_and_what_cannot_be_told_costs_nothing(board, known, reference):
    others = {"honest": "Paris", "vague": "the city of light"}
    found = judged(dict.fromkeys("abc", "Lyon"), others, known, has_reference=bool(reference), tasks=4)
    for _ in range(2):
        view = settle(board, found, reference, Rules(publish_every=2))
    assert {
        name: (it.score, it.type_scores["default"], it.reruns) for name, it in view.executors.items()
    } == {
        **dict.fromkeys("abc", (0.64, 0.64, {"failed": 8})),
        "honest": (1, 1, {"passed": 8}),
        "vague": (1, 1, {"inconclusive": 8}),
    }
    assert view.weights["a"] == pytest.approx(0.64 * view.weights["honest"])
    assert not any("vague" in command.values for command in board.unsent if command.kind == "scale")


def test_a_late_ruling_takes_back_only_what_is_left_of_its_round(board):
    found = judged({"a": "Lyon"})
    play(board, found.marks, reruns=Batch("late", 1))
    play(board, scoring(a=1))
    board.add_reruns(RerunReport("late", [], forfeits=found.reruns[0].forfeits([("a", "failed")])))
    assert board.view().executors["a"].score == 0.84


def test_with_no_reference_and_no_known_answer_a_vote_is_shown_and_moves_nothing(board):
    answers, random = {**dict.fromkeys("abc", "Lyon"), **dict.fromkeys("de", "Paris")}, Random(1)
    for _ in range(200):
        seats = random.sample(sorted(answers.items()), 5)
        found = judged(dict(seats[:3]), dict(seats[3:]), has_reference=False)
        assert found.reruns == []
        view = play(board, found.marks)
    assert (view.weights, flags(board)) == (dict.fromkeys(answers, 0.2), {})
    assert [it.outvoted for it in view.executors.values()] == [0, 0, 0, 200, 200]


@pytest.mark.parametrize(
    ("reference", "known", "expected"),
    [
        ("y", None, ["failed", "failed", "passed"]),
        ("z", None, ["failed"] * 3),
        ("z", "x", ["inconclusive"] * 3),
        (None, "x", ["passed", "passed", "failed"]),
        (None, None, ["inconclusive"] * 3),
    ],
)
def test_one_answer_settles_every_reply(reference, known, expected):
    [job] = judged({"a": "x", "b": "x"}, {"c": "y"}, known=known).reruns
    assert ruled(job, reference) == list(zip("abc", expected, strict=True))


def test_a_colluding_pair_earns_a_flag_every_30_rounds(board):
    marks, seen = judged({"a": "y", "b": "y", "c": "x"}, {"d": "x", "e": "x"}, known="x").marks, {}
    for number in range(1, 91):
        view, seen[number] = play(board, marks), flags(board)
    assert (seen[29], seen[30], seen[89], seen[90]) == ({}, *({"a": n, "b": n} for n in (1, 2, 3)))
    assert (view.executors["a"].barred, view.weights["a"]) == (True, 0)


@pytest.mark.parametrize(
    ("auditors", "options", "ruling", "flagged"),
    [
        ({"d": "y", "e": "y"}, {}, "failed", "abc"),
        ({"d": "y", "e": "y"}, {}, "inconclusive", ""),  # Nothing says which side is lying.
        ({"d": "y", "e": "y"}, {}, "passed", ""),
        ({"d": "y", "e": "y"}, {"known": "x"}, "failed", ""),
        ({"d": "y", "e": "y"}, {"trust": {"d": 0.4, "e": 0.4}}, "failed", ""),
        ({"d": "y", "e": "x"}, {}, "failed", ""),
    ],
)
def test_bad_auditors_do_not_get_honest_primaries_flagged(board, auditors, options, ruling, flagged):
    marks = judged(dict.fromkeys("abc", "x"), auditors, **options).marks
    for number in range(31):
        play(board, marks, reruns=Batch(str(number), 1))
        board.add_reruns(RerunReport(str(number), [(name, ruling) for name in "abc"], trusted=True))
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


@pytest.mark.slow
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
