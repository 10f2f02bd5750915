import pytest

from tripgate.circuits.judging import Verdict, judge


@pytest.mark.parametrize(
    "output",
    [
        'Here it is: {"shelf": 4}',
        'The answer is {"shelf": 4}.',
        '{"shelf": 4}\n\nHope that helps [1].',
        'Results [1 found]:\n{"shelf": 4}',
        '```json {"shelf": 4}```',
        '`{"shelf": 4}`',
        '```json\n{"shelf": 4}```',
        'Here: ```json\n{"shelf": 4}\n```',
        'Run\n```sh\necho {}\n```\nto get\n```JSON\n{"shelf": 4}\n```',
        '<think>{"shelf": 3}?</think>{"shelf": 4}',
        '<answer>{"shelf": 4}</answer>',
        '{"shelf": 4}'.encode("utf-16"),
        '{"shelf": 4}'.encode("utf-8-sig"),
    ],
)
def test_value_is_found(output):
    assert judge(output, "json") == Verdict("usable", None, {"shelf": 4})


@pytest.mark.parametrize(
    "output",
    [
        None,
        "",
        "I could not find any.",
        "As shown in [1], there is none.",
        "[1] Smith, 2020",
        "Use {} for an empty object.",
        "NaN",
        "{'shelf': {\"row\": 1}}",
        '{"shelf": 4,}',
        '{"books": [{"title": "Atlas"}, {"title": "Bi',
        'Here: [1, {"title": "Atlas"}',
        'They are [1, {"title": "Atlas"}',
        '"book": {"title": "Atlas"}',
        '{"title": "Atlas"}, {"title": "Bible"}]',
        '{"title": "Atlas"}\n{"title": "Bi',
        '{"note": "like\n```json\n{}\n```\nand',
        'Like\n```json\n{}\n```\nso\n```json\n{"title": "At',
        '"a cut-off string: [1]',
        pytest.param("[" * 100_000, id="unclosed nesting"),
        pytest.param("[" * 100_000 + "]" * 100_000, id="nesting past the limit"),
    ],
)
def test_no_value_is_made_up(output):
    verdict = judge(output, "json")
    assert verdict == Verdict("noop", "inference_json_parse_empty")


def test_draft_inside_reasoning_is_not_the_answer():
    assert judge('<think>{"shelf": 4}', "json").signature == "inference_reasoning_only"
    assert judge('```json\n{"shelf": 4}\n```\n</think>', "json").signature == "inference_reasoning_only"


@pytest.mark.parametrize(
    ("text", "value"), [("0", 0), ("false", False), ("[]", []), ("{}", {}), ("null", None)]
)
def test_falsy_value_is_an_answer(text, value):
    assert judge(text, "json") == Verdict("usable", None, value)
