"""A fallback's value reaches a workflow only if that can read it."""

import enum
from dataclasses import dataclass
from typing import Any, Literal

import pytest
from pydantic import BaseModel, Field
from temporalio import activity
from temporalio.client import WorkflowFailureError
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.converter import DataConverter

from tripgate import fallbacks, gate
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.fallback_fit import log_certain_misfit, survives
from tripgate.activities.sdk_internals import definition_of

DEFAULT, PYDANTIC = DataConverter.default.payload_converter, pydantic_data_converter.payload_converter


@dataclass
class Label:
    name: str = ""
    tags: list[str] | None = None


class Aliased(BaseModel):
    user_name: str = Field("", alias="userName")


class Mood(enum.StrEnum):
    CALM = "calm"


@pytest.mark.parametrize("converter", [DEFAULT, PYDANTIC], ids=["default", "pydantic"])
@pytest.mark.parametrize(
    ("value", "returns", "fits"),
    [
        ("red", list[str], False),
        ("", list[str], False),
        ("red", Label, False),
        ("red", int, False),
        (b"\xff", str, False),
        ("angry", Mood, False),
        ("c", Literal["a", "b"], False),
        ({"a": 1}, list[str], False),
        ({"name": "x", "tags": "red"}, Label, False),
        (fallbacks.NoOpResult("r", "m"), Label, False),
        (fallbacks.NoOpResult("r", "m"), str, False),
        (object(), None, False),
        (fallbacks.NoOpResult("r", "m"), dict[str, Any], True),
        (fallbacks.NoOpResult("r", "m"), str | fallbacks.NoOpResult, True),
        ({"name": "x"}, Label, True),
        (("a", "b"), list[str], True),
        (["b", "a", "a"], set[str], True),
        (1, float, True),
        ("calm", Mood, True),
        (None, str | None, True),
        (b"\xff", bytes, True),
        ("red", Any, True),
        ("red", None, True),
    ],
)
def test_a_value_survives_only_as_itself(value, returns, fits, converter):
    assert survives(value, returns, converter) is fits


def test_fields_given_by_alias_survive():
    assert survives({"userName": "x"}, Aliased, PYDANTIC)
    assert not survives({"other": "x"}, Aliased, PYDANTIC)


def as_text(text: str) -> str:
    return text


@pytest.mark.parametrize(
    ("fallback", "returns", "certain"),
    [
        (fallbacks.raw_input(), list[str], True),
        (fallbacks.raw_input(), Label, True),
        (fallbacks.constant("none"), list[str], True),
        (fallbacks.no_op(), str, True),
        (fallbacks.classify({"calm": "ok"}, default="angry"), Mood, True),
        (fallbacks.other_model("b", then=fallbacks.constant(3)), Label, True),
        (as_text, Label, True),
        (as_text, Mood, False),
        (fallbacks.raw_input(), Literal["a"], False),
        (fallbacks.constant([]), list[str], False),
        (fallbacks.fail_fast(), Label, False),
        (fallbacks.human_review(), str, False),
        (fallbacks.wait_for_recovery(), str, False),
        (fallbacks.other_model("b", then=fallbacks.human_review()), str, False),
        (lambda text: text, Label, False),
    ],
)
def test_only_a_certain_misfit_is_logged_at_start_up(fallback, returns, certain, caplog):
    async def ask(text):
        pass

    ask.__annotations__ = {"text": str, "return": returns}
    gated = activity.defn(gate("a", "b", fallback=fallback)(ask))
    log_certain_misfit(Gate.of(gated), definition_of(gated), DEFAULT)
    assert ("The fallback of ask returns" in caplog.text) is certain


async def test_a_worker_with_a_misfit_starts_and_the_call_fails_at_once(rig, caplog):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.raw_input())
    async def keywords(text: str) -> list[str]:
        return None

    member = await rig.worker([keywords])
    with pytest.raises(WorkflowFailureError) as failure:
        await member.call("red shoes", attempts=0)
    error = failure.value.cause.cause
    assert error.type == "TripgateBadFallback"
    assert f"{rig.name}/ask returned str, which cannot be sent as list[str]" in error.message
    assert "red shoes" not in error.message
    assert "The fallback of ask returns str, but the activity returns list[str]" in caplog.text
