import pickle
import subprocess
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

import tripgate.circuits
from tests.judging.wire import calling, chat
from tripgate.circuits.judging import NoOp, Verdict, judge, judge_for


class Book(BaseModel):
    title: str


class Loan(BaseModel):
    model_config = ConfigDict(strict=True)
    due: date


@dataclass
class Shelf:
    number: int


class Unresolved(BaseModel):
    shelf: "Missing"  # noqa: F821


class Opaque:
    pass


@pytest.mark.parametrize(
    ("output", "expect", "value"),
    [
        ('```json\n{"title": "Atlas"}\n```', Book, Book(title="Atlas")),
        ({"title": "Atlas"}, Book, Book(title="Atlas")),
        (Book(title="Atlas"), Book, Book(title="Atlas")),
        (calling("Book", {"title": "Atlas"})[0], Book, Book(title="Atlas")),
        (chat('{"number": 4}'), Shelf, Shelf(4)),
        (chat('{"number": 4}'), dict, {"number": 4}),
        ('{"due": "2030-01-02"}', Loan, Loan(due=date(2030, 1, 2))),
        ("[]", list[Book], []),
        (None, Book | None, None),
        ("spam\n", Literal["spam", "ham"], "spam"),
        ("1", Literal["1", "2"], "1"),
        ("0", int, 0),
        ("42", str, "42"),
        ("4", Annotated[int, {"unhashable": True}], 4),
    ],
)
def test_type_fits(output, expect, value):
    assert judge(output, expect) == Verdict("usable", None, value)


@pytest.mark.parametrize(
    ("output", "expect", "signature"),
    [
        ("{}", Book, "inference_json_schema_mismatch"),
        ({"name": "Atlas"}, Book, "inference_json_schema_mismatch"),
        ("[]", Annotated[list[int], Field(min_length=1)], "inference_json_schema_mismatch"),
        ('{"title": "At', Book, "inference_json_parse_empty"),
        (None, Book, "inference_json_parse_empty"),
        (" ", "rewrite", "inference_rewrite_empty"),
        ('""', "rewrite", "inference_rewrite_empty"),
        (None, "rewrite", "inference_rewrite_empty"),
        (calling("find", {})[0], "rewrite", "inference_rewrite_empty"),
    ],
)
def test_contract_is_not_met(output, expect, signature):
    assert judge(output, expect) == Verdict("noop", signature)


def test_rewrite_is_normalized():
    assert judge("<think>Hmm.</think> atlas shelf", "rewrite").value == "atlas shelf"


def test_iterator_is_not_used_up():
    numbers = iter([1, 2])
    assert judge(numbers, list[int]).kind == "usable"
    assert list(numbers) == [1, 2]


def report_noop(answer):
    raise NoOp("too_vague")


@pytest.mark.parametrize(
    ("checker", "verdict"),
    [
        (lambda answer: answer == "Four", Verdict("usable", None, "Four")),
        (lambda answer: None, Verdict("usable", None, "Four")),
        (lambda answer: Verdict("usable"), Verdict("usable", None, "Four")),
        (lambda answer: Verdict("usable", value=4), Verdict("usable", None, 4)),
        (str.isdigit, Verdict("noop", "inference_check_failed")),
        (lambda answer: Verdict("refused"), Verdict("refused", "inference_refused")),
        (lambda answer: Verdict("noop", "x" * 999), Verdict("noop", "x" * 64)),
        (report_noop, Verdict("noop", "too_vague")),
    ],
)
def test_checker_decides(checker, verdict):
    assert judge(chat("<think>Hmm.</think>Four"), checker) == verdict


def test_checker_sees_neither_noops_nor_refusals():
    seen = []
    assert [judge(output, seen.append).kind for output in ("", chat(refusal="No."))] == ["noop", "refused"]
    assert seen == []


@pytest.mark.parametrize(
    "expect",
    [lambda answer: 1 / 0, lambda answer: Verdict("fine"), Annotated[int, AfterValidator(lambda n: n / 0)]],
)
def test_bug_in_a_checker_does_not_count_against_the_model(expect):
    verdict = judge("4", expect)
    assert (verdict.kind, verdict.signature) == ("usable", "inference_checker_error")
    assert isinstance(verdict.error, Exception)


async def asynchronous(answer):
    return True


@pytest.mark.parametrize(
    "expect", [None, 4, {"type": "object"}, Book(title="x"), Opaque, Unresolved, asynchronous, lambda: True]
)
def test_senseless_expect_is_refused_at_once(expect):
    with pytest.raises(TypeError, match="expect"):
        judge_for(expect)


def test_unknown_name_is_refused_with_the_choices():
    with pytest.raises(ValueError, match='"text", "json", "rewrite"'):
        judge_for("JSON")


@pytest.mark.parametrize(
    ("given", "signature"),
    [("inference_rewrite_empty",) * 2, ("x" * 999, "x" * 64), ("a\n\x1b", "a__"), ("", "inference_noop")],
)
def test_noop_keeps_a_bounded_signature_through_pickling(given, signature):
    assert pickle.loads(pickle.dumps(NoOp(given))).signature == signature


def test_nothing_heavy_is_imported():
    # The package's own __init__ imports Temporal, so the core is loaded beneath a bare stand-in for it.
    script = """
import sys, types
sys.modules["tripgate"] = types.ModuleType("tripgate")
sys.modules["tripgate"].__path__ = sys.argv[1:]
import tripgate.circuits.faults
from tripgate.circuits.judging import judge
judge("{}", "json")
print(*{name.partition(".")[0] for name in sys.modules})
"""
    command = [sys.executable, "-c", script, str(Path(tripgate.circuits.__file__).parents[1])]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "tripgate" in loaded
    assert not {"pydantic", "httpx", "httpx2", "temporalio", "openai", "anthropic"} & set(loaded.split())


def test_a_checker_written_for_a_whole_message_still_passes_it():
    message = {"role": "assistant", "content": "Shelf four."}
    assert judge(message, lambda whole: "content" in whole).kind == "usable"
    assert judge(message, lambda text: text.startswith("Drawer")).kind == "noop"


@pytest.mark.parametrize(
    "check",
    [lambda text: "As an AI" not in text, lambda text: len(text) < 9, lambda text: 2 <= len(text) < 9],
)
@pytest.mark.parametrize("marks", [{"role": "assistant"}, {"type": "ai"}])
def test_a_no_to_the_text_is_final_inside_a_message(check, marks):
    assert judge({**marks, "content": "As an AI, I cannot."}, check).signature == "inference_check_failed"
    assert judge({**marks, "content": "Four."}, check).kind == "usable"


@pytest.mark.parametrize(
    "check",
    [
        lambda text, response: text == "Four" and response["choices"][0]["finish_reason"] == "stop",
        lambda response: response["choices"][0]["finish_reason"] == "stop",
    ],
)
def test_a_checker_can_see_the_whole_response(check):
    def ending(reason):
        return {"choices": [{"message": {"role": "assistant", "content": "Four"}, "finish_reason": reason}]}

    assert judge(ending("stop"), check) == Verdict("usable", None, "Four")
    assert judge(ending("length"), check).signature == "inference_check_failed"
