"""Activities that parse the model's answer themselves."""

import json
from typing import Annotated

import pytest
from pydantic import BaseModel, Field, TypeAdapter
from temporalio import activity
from temporalio.client import WorkflowFailureError
from temporalio.exceptions import ApplicationError

from tripgate import gate
from tripgate.circuits.faults import classify

UNPARSED, MISMATCH, BUG = "inference_json_parse_empty", "inference_json_schema_mismatch", "application_error"


class Admission(BaseModel):
    label: str


class Settings(BaseModel):
    port: int


@pytest.mark.parametrize(
    ("expect", "parse", "answer", "signature"),
    [
        ("json", json.loads, "", UNPARSED),
        ("json", json.loads, None, UNPARSED),
        ("json", Admission.model_validate_json, '{"label": "bi', UNPARSED),
        (Admission, json.loads, "```json\n{}\n```", UNPARSED),
        (Admission, Admission.model_validate_json, "", UNPARSED),
        (Admission, Admission.model_validate_json, None, UNPARSED),
        (Admission, Admission.model_validate_json, "{}", MISMATCH),
        (Admission | None, Admission.model_validate, {}, MISMATCH),
        (Annotated[list[Admission], Field(min_length=1)], Admission.model_validate, {}, MISMATCH),
        (list[Admission], TypeAdapter(list[Admission]).validate_json, "{}", MISMATCH),
        (Admission, Settings.model_validate, {}, BUG),
        (list[Admission], TypeAdapter(list[Settings]).validate_json, "{}", BUG),
        ("json", Settings.model_validate, {}, BUG),
        ("json", json.loads, 7, BUG),
        ("json", json.dumps, {object()}, BUG),
        ("text", json.loads, "", BUG),
        (str, json.loads, "", BUG),
    ],
)
def test_only_a_failure_to_parse_what_is_expected_is_the_models(expect, parse, answer, signature):
    with pytest.raises((ValueError, TypeError)) as raised:
        parse(answer)
    assert classify(raised.value, expect=expect).signature == signature
    wrapped = ApplicationError("The answer is no good")
    wrapped.__cause__ = raised.value
    assert classify(wrapped, expect=expect).signature == signature


def labelling(rig, **options):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", expect=Admission, fallback=lambda answer: {"label": "other"}, **options)
    async def ask(answer: str) -> dict:
        return Admission.model_validate_json(answer).model_dump()

    return [ask]


async def test_it_gets_the_fallback_and_opens_the_circuit(rig):
    worker = await rig.worker(labelling(rig))
    results = [await worker.call(answer) for answer in ('{"label": "a"}', "", "{}", "{", '{"label": "b"}')]
    assert [result.reason for result in results] == [None, UNPARSED, MISMATCH, UNPARSED, "circuit_open"]
    assert [result.value["label"] for result in results] == ["a"] + ["other"] * 4


@pytest.mark.parametrize("options", [{"shadow": True}, {"sort_error": lambda error: "neutral"}])
async def test_it_stays_an_error_in_shadow_mode_or_if_the_user_says_so(rig, options):
    worker = await rig.worker(labelling(rig, **options))
    with pytest.raises(WorkflowFailureError) as failure:
        await worker.call("")
    assert failure.value.cause.cause.type == "ValidationError"


async def test_a_crash_on_a_blank_response_gets_the_fallback_and_counts(rig):
    async def complete(answer):
        return {"type": "message", "stop_reason": "end_turn", "content": [answer] if answer else []}

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=lambda text: "other")
    async def ask(text: str) -> str:
        reply = await complete(text and {"type": "text", "text": text})
        return reply["content"][0]["text"]

    worker = await rig.worker([ask])
    results = [await worker.call(text) for text in ("a", "", "", "", "b")]
    assert [result.value for result in results] == ["a"] + ["other"] * 4
    assert [result.reason for result in results[-2:]] == ["inference_text_output_empty", "circuit_open"]
