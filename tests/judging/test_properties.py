import json
from copy import deepcopy

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.judging.wire import calling, saying
from tripgate.circuits.judging import Verdict, judge
from tripgate.circuits.judging.formats import read_response
from tripgate.circuits.judging.outputs import Contract, judge_output

quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)

FRAGMENTS = [
    "<think>", "</think>", "```", "```json\n", "\n", "<pad>", "</s>", "[PAD]", "\u200b", '"', "\\",
    "{", "}", "[", "]", ":", " ", ".", "a", "0", "!" * 40, "<tool_call>", "\ud800",
]  # fmt: skip
texts = st.text(max_size=12) | st.lists(st.sampled_from(FRAGMENTS), max_size=8).map("".join)
scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | texts
json_values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=6,
)
containers = st.lists(json_values, max_size=3) | st.dictionaries(texts, json_values, max_size=3)
layouts = st.fixed_dictionaries({"indent": st.sampled_from([None, 2]), "ensure_ascii": st.booleans()})

EXPECTS = ["text", "json", "rewrite", dict[str, int], bool]
OUTER = [
    "@",
    " @\n",
    "\ufeff@\u200b",
    "<s>@</s>",
    "@ <|im_end|>",
    '<think>{ `"</think>\n@',
    "Hmm.\n</think>\n@",
]
FENCES = [
    "@",
    "```json\n@\n```",
    "```\n@\n```",
    "~~~json\n@\n~~~",
    "```json\n@",
    "Here:\n```json\n@\n```\nDone.",
]
PROSE = ["Here it is: @", "I found this.\n\n@\n\nAnything else?", "```json @```"]


class Hostile:
    def __getattr__(self, name):
        raise RuntimeError(name)

    def __bool__(self):
        raise RuntimeError


def slots_of(node):
    if isinstance(node, (dict, list)):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from slots_of(node[key])


@st.composite
def damaged_responses(draw):
    body = deepcopy(draw(st.sampled_from(saying("Four.") + calling("find", {"title": "Atlas"}))))
    for node, key in draw(st.lists(st.sampled_from(list(slots_of(body))), min_size=1, max_size=3)):
        node[key] = draw(json_values)
    return body


@quick
@given(json_values | st.binary() | damaged_responses() | st.sampled_from([Hostile, int, print, {1}, 1j]))
def test_judge_never_raises(output):
    for expect in EXPECTS:
        verdict = judge(output, expect)
        assert verdict.kind == "usable" or verdict.signature.startswith("inference_")


def test_object_that_raises_when_looked_at_is_usable():
    outputs = (Hostile(), {"choices": [Hostile()]})
    assert {judge(output, expect).kind for output in outputs for expect in EXPECTS} == {"usable"}


@quick
@given(damaged_responses())
def test_readers_cope_with_damage_without_the_safety_net(body):
    replies = read_response(body)
    assert replies is None or len(replies) >= 1


@quick
@given(json_values, layouts)
def test_valid_json_stays_usable_under_every_wrapping(value, layout):
    source = json.dumps(value, **layout)
    inner = FENCES + PROSE if isinstance(value, (dict, list)) else FENCES
    for wrapping in (outer.replace("@", wrap) for outer in OUTER for wrap in inner):
        assert judge(wrapping.replace("@", source), "json") == Verdict("usable", None, value), wrapping
    for body in saying(source):
        assert judge(body, "json") == Verdict("usable", None, value)
    assert judge(source).kind == "usable"


@quick
@given(containers, layouts)
def test_truncated_json_is_never_usable(value, layout):
    source = json.dumps(value, **layout)
    for length in range(len(source)):
        for lead in ("", "```json\n", "Here it is: "):
            assert judge(lead + source[:length], "json").kind == "noop", lead + source[:length]


@quick
@given(texts | st.text(st.characters(codec="ascii")))
def test_fast_path_agrees_with_the_full_one(text):
    assert judge(text) == judge_output(Contract(), text)
