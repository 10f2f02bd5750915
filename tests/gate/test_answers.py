"""Answers inside the user's own types."""

from dataclasses import dataclass, field

import pytest
from temporalio import activity

from tripgate import NoOp, fallbacks, gate, judge
from tripgate.circuits.answers import judging_part
from tripgate.circuits.status_wording import not_judged


@dataclass
class Summary:
    text: str | None
    parts: list[dict] = field(default_factory=list)


def give_up(_):
    raise NoOp("mine")


@pytest.mark.parametrize(
    ("answer", "result", "kind"),
    [
        ("text", Summary("Fine."), "usable"),
        ("text", Summary(" "), "noop"),
        ("text", Summary(None), "noop"),
        ("text", None, "noop"),
        ("text", {"text": ""}, "noop"),
        ("parts.0.text", Summary("", [{"text": "Fine."}]), "usable"),
        ("parts.-1.text", Summary("", [{"text": "Fine."}, {"text": ""}]), "noop"),
        ("parts.0.text", Summary("Fine."), "noop"),
        (lambda summary: summary.text.strip(), Summary(None), "noop"),
        (lambda summary: summary.parts[0], Summary("Fine."), "noop"),
        (lambda summary: summary.parts[0]["lines"][0], Summary("", [{"lines": []}]), "noop"),
        ("parts.0", Summary("", [{"label": "billing"}]), "usable"),
        (give_up, Summary("Fine."), "noop"),
    ],
)
def test_the_named_part_is_judged(answer, result, kind):
    verdict = judging_part(answer, judge)(result)
    assert (verdict.kind, verdict.unread) == (kind, False)


@pytest.mark.parametrize("answer", ["txet", "text.upper.x", lambda summary: 1 / 0])
@pytest.mark.parametrize("result", [Summary("Fine."), {"text": "Fine."}])
def test_a_mistake_in_the_name_shuts_nothing_off(answer, result):
    verdict = judging_part(answer, judge)(result)
    assert (verdict.kind, verdict.unread) == ("usable", True)


@pytest.mark.parametrize(
    "answer", ["parts.1", "parts.-2.text", lambda it: it.parts[1], lambda it: it.parts[0]["text"].split()[1]]
)
def test_a_path_past_the_end_of_a_list_that_has_parts_is_a_mistake(answer):
    verdict = judging_part(answer, judge)(Summary("", [{"text": "Fine."}]))
    assert (verdict.kind, verdict.unread) == ("usable", True)


@pytest.mark.parametrize("answer", ["", "a..b", 3])
def test_what_is_no_name_is_refused(answer):
    with pytest.raises(TypeError, match="answer must be"):
        gate("a", "b", fallback=fallbacks.raw_input(), answer=answer)


async def test_answers_that_no_rule_reads_pass_with_one_warning_and_show_in_the_status(rig, caplog):
    def summarize(action, **options):
        @activity.defn(name=action)
        @gate(rig.name, action, fallback=lambda text: Summary(text), **options)
        async def blank(text: str) -> Summary:
            return Summary("")

        return blank

    member = await rig.worker([summarize("ask"), summarize("named", answer="text")])
    assert [result.degraded for result in await member.calls(2)] == [False, False]
    assert (await member.call(activity="named")).degraded
    assert caplog.text.count('answer="field"') == 1
    status = await rig.until_status(lambda status: status.calls.unjudged == 2)
    assert not_judged(status).startswith("2 answers that no rule reads")
