"""The gates that a reply passes, and how answers are compared."""

from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rounds.arena import sums
from tripgate import Executor, Pool, gate
from tripgate.rounds import Answer, Assignment, Checks, Rounds, Rules, Task
from tripgate.routing.rounds.checks import grade, matches
from tripgate.routing.rounds.protocol import Seat
from tripgate.routing.rounds.similarity import similarity

TEXT, JSON = Task("?"), Task("?", expect="json")
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from("abc"), inner),
    max_leaves=8,
)


def graded(task, output, role="primary", **declared):
    assignment = Assignment(Executor("a"), "?", task, role, 1, bytes(32), "c0ffee")
    return grade(Checks(), assignment, Seat("a", role, 1), Answer(output, **declared))


@pytest.mark.parametrize(
    ("task", "output", "value"),
    [
        (TEXT, "Paris\nc0ffee", "Paris"),
        (TEXT, "Paris\n\nCode: **C0FFEE**", "Paris"),
        (TEXT, "Write clean code.\nc0ffee", "Write clean code."),
        (TEXT, "<think>Hm.</think>Paris\n`c0ffee`", "Paris"),
        (TEXT, {"object": "chat.completion", "choices": [{"message": {"content": "Paris c0ffee"}}]}, "Paris"),
        (JSON, '```json\n{"a": 1, "probe": "c0ffee"}\n```', {"a": 1}),
        (JSON, {"a": [1], "probe": "c0ffee"}, {"a": [1]}),
    ],
)
def test_the_probe_is_taken_out_of_the_answer(task, output, value):
    reply = graded(task, output)
    assert (reply.outcome, reply.value, reply.quality) == ("valid", value, 1)


@pytest.mark.parametrize(
    ("task", "output"),
    [
        (TEXT, ""),
        (TEXT, None),
        (TEXT, "Paris"),
        (TEXT, "c0ffee"),
        (TEXT, "<think>c0ffee</think>Paris"),
        (JSON, "c0ffee"),
        (JSON, '["c0ffee"]'),
        (JSON, '{"probe": "c0ffee"}'),
        (JSON, '{"a": 1, "probe": "stale"}'),
        (JSON, '{"probe": "c0ffee", "a": ' + "[" * 100 + "]" * 100 + "}"),
        (JSON, {"probe": "c0ffee", "a": object()}),
    ],
)
def test_unparsable_or_without_the_probe_is_invalid(task, output):
    reply = graded(task, output)
    assert (reply.outcome, reply.quality, reply.value) == ("invalid", 0, None)


@pytest.mark.parametrize(
    ("asked", "declared", "of_a_primary"),
    [
        ({"digest": True}, {}, "violation"),
        ({"digest": True}, {"digest": 7}, "violation"),
        ({"digest": True}, {"digest": "any"}, "valid"),
        ({"digest": "this"}, {"digest": "that"}, "violation"),
        ({"digest": "this"}, {"digest": "this"}, "valid"),
        ({"trace": True}, {"trace": []}, "violation"),
        ({"trace": True}, {"trace": ["step"]}, "valid"),
    ],
)
def test_only_primaries_owe_a_digest_or_a_trace(asked, declared, of_a_primary):
    task = Task("?", **asked)
    assert graded(task, "Paris c0ffee", **declared).outcome == of_a_primary
    assert graded(task, "Paris c0ffee", "auditor", **declared).outcome == "valid"
    assert graded(task, "Paris", **declared).outcome == "invalid"  # The earlier gate decides.


def test_quality_is_weighted_agreement_with_the_known_answer():
    task = Task("?", expect="json", known={"id": 1, "a": 1, "b": 1}, weights={"a": 2}, exact=["id"])
    assert graded(task, {"id": 1, "a": 1, "b": 0, "probe": "c0ffee"}).quality == 0.75
    assert graded(task, {"id": 2, "a": 1, "b": 1, "probe": "c0ffee"}).quality == 0
    assert graded(task, {"id": 1, "b": 1, "probe": "c0ffee"}).outcome == "violation"
    assert graded(Task("?", known=42), "42\nc0ffee").quality == 1


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ("It is Paris.", "it is PARIS", 1),
        ("The sum of the two is 42", "The sum of the two is 43", 0),
        ("It is -5", "It is 5", 0),
        ("Москва", "Казань", 0),
        ({"a": 1, "b": 2}, {"a": 1, "c": 2}, 1 / 3),
        ([1, 2], [1, 2, 3, 4], 0.5),
        (True, 1, 0),
        ({"n": "forty-two"}, {"n": 42}, 1),
        (0.1 + 0.2, 0.3, 1),
    ],
)
def test_similarity(a, b, expected):
    assert similarity(a, b) == pytest.approx(expected)


def test_exact_fields_must_be_equal_and_do_not_help_the_rest_agree():
    task, answer = (
        Task("?", expect="json", exact=["a", "b", "c"]),
        {"a": 1, "b": 2, "c": 3, "why": "it is even"},
    )
    assert matches(Checks(), task, answer, answer | {"why": "Even."}, 0.7)
    assert matches(Checks(), task, answer, answer | {"why": "it is not even"}, 0.7) is False
    assert not matches(Checks(), task, answer, answer | {"a": True}, 0.7)


@pytest.mark.parametrize(
    ("city", "weights", "verdict"), [("Paris", {}, None), ("Paris", {"city": 3}, True), ("Lyon", {}, False)]
)
def test_a_field_that_cannot_be_told_matters_only_if_it_could_change_the_verdict(city, weights, verdict):
    a, b = {"city": "Paris", "why": "the government sits there"}, {"city": city, "why": "history made it so"}
    assert matches(Checks(), Task("?", expect="json", weights=weights), a, b, 0.7) is verdict


def test_a_subclass_can_calculate_with_the_default_agreement():
    class Lenient(Checks):
        def agreement(self, task, a, b):
            return min(1, super().agreement(task, a, b) + 0.25)

    assert [matches(Lenient(), TEXT, "it is big", b, 0.7) for b in ("it is large", "it is not big")] == [
        True,
        False,
    ]


@SEEDED
@given(values, values)
def test_similarity_is_a_symmetric_fraction_and_any_output_is_graded(a, b):
    assert 0 <= similarity(a, b) == pytest.approx(similarity(b, a))
    assert similarity(a, b) <= similarity(a, a) == 1
    assert {graded(TEXT, a).outcome, graded(JSON, a).outcome} == {"invalid"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rules(tasks=0), "tasks must be from 1"),
        (lambda: Rules(tasks=41), "at most 200 calls"),
        (lambda: Rules(auditors=-1), "auditors must be"),
        (lambda: Rules(alpha=float("nan")), "alpha must be from 0 to 1"),
        (lambda: Rules(cap=timedelta(0)), "cap must be more than 0"),
        (lambda: Rules(types=["code"]), "types must be a dict"),
        (lambda: Rules(types={"code": 0}), r"types\['code'\] must be a number"),
        (lambda: Task(None), "prompt must be str"),
        (lambda: Task("?", expect="xml"), "expect must be"),
        (lambda: Task("?", exact="sum"), "exact must be"),
        (lambda: Task("?", exact=["sum"]), 'expect="json"'),
        (lambda: Task("?", expect="json", known='{"sum": 1}'), "known answer must be a dict"),
        (lambda: Task("?", deadline=-1), "deadline must be more than 0"),
    ],
)
def test_bad_rules_and_tasks_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@gate("a", "b", fallback=str)
async def gated(assignment): ...


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fetch": lambda: sums({})}, r"fetch must be a function of \(wanted\)"),
        ({"call": gated}, "call must not be gated"),
        ({"publish": "https://example.invalid"}, "publish must be a function"),
        ({"reference": "z"}, "no executor named 'z'"),
        ({"checks": Checks}, "checks must be an instance"),
        ({"checks": type("Slow", (Checks,), {"valid": gated})()}, "valid cannot be async"),
        ({"pool": Pool(Executor(str(n)) for n in range(501))}, "at most 500 executors"),
    ],
)
async def test_bad_rounds_are_refused_at_construction(client, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Rounds(client, "a", "b", **{"pool": Pool([Executor("a")]), "fetch": sums, "call": sums, **options})
