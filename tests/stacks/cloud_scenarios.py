"""What Google GenAI, Google ADK and Strands must all do.

A test file subclasses `Scenarios` and gives it a `serving` fixture. Its workflow takes a `Question`.
"""

from dataclasses import dataclass

import pytest
from pydantic import BaseModel

from tests.stacks.cloud_models import DOWN, RETIRED, ToolCall, failures_of
from tests.stacks.support import GOOD, SORRY, unique
from tripgate import Policy, fallbacks, gate

A, B = "gemini-2.5-a", "gemini-2.5-b"
WEATHER = ToolCall("weather", {"city": "Oslo"})
both_ways = pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])


@dataclass
class Question:
    model: str = A
    stream: bool = False
    structured: bool = False
    tools: bool = True


class Forecast(BaseModel):
    city: str
    degrees: int


def every_model(fallback=SORRY, threshold=50):
    fallback = fallback if callable(fallback) else fallbacks.constant(fallback)
    return gate(unique(), fallback=fallback, max_attempts=1, policy=Policy(threshold=threshold))


class Scenarios:
    pattern = "invoke_model*"

    @both_ways
    async def test_an_answer_passes_and_a_failure_ends_with_the_fallback(self, serving, endpoint, stream):
        named = gate(
            unique(),
            "model",
            fallback=fallbacks.constant(SORRY),
            max_attempts=1,
            policy=Policy(threshold=50),
        )
        async with serving(gates={self.pattern: named}) as ask:
            for script, wanted in [
                ([GOOD], GOOD),
                ([""], SORRY),
                ([DOWN], SORRY),
                ([RETIRED], SORRY),
                ([WEATHER, GOOD], GOOD),
            ]:
                endpoint.script = list(script)
                assert await ask(Question(stream=stream)) == wanted, script
                assert endpoint.script == []

    @pytest.mark.parametrize("failure", ["", DOWN, RETIRED], ids=["blank", "down", "retired"])
    async def test_failures_open_the_circuit_of_that_model_only(self, serving, endpoint, failure):
        endpoint.by_model = {A: failure}
        async with serving(models=every_model(threshold=2)) as ask:
            assert [await ask(Question(stream=stream)) for stream in (False, True, False, True)] == [
                SORRY
            ] * 4
            assert await ask(Question(B)) == GOOD
        assert endpoint.models == [A, A, B]

    @both_ways
    async def test_another_model_gets_the_same_request_before_the_last_fallback(
        self, serving, endpoint, stream
    ):
        async with serving(
            models=every_model(fallbacks.other_model(B, then=fallbacks.constant(SORRY)))
        ) as ask:
            endpoint.script = ["", GOOD, DOWN, ""]
            assert [await ask(Question(stream=stream)) for _ in range(2)] == [GOOD, SORRY]
        assert endpoint.models == [A, B, A, B]
        assert endpoint.requests[0] == endpoint.requests[1]

    @pytest.mark.parametrize("tools", [False, True], ids=["alone", "with_tools"])
    async def test_a_structured_fallback_arrives_typed_and_a_misfit_fails_at_once(
        self, serving, endpoint, tools
    ):
        endpoint.answer, question = "", Question(structured=True, tools=tools)
        forecast = Forecast(city="Oslo", degrees=3)
        values = [forecast, forecast.model_dump_json(), SORRY, {"city": "Oslo"}]
        async with serving(models=every_model(lambda _: values.pop(0))) as ask:
            assert [await ask(question) for _ in range(2)] == [repr(forecast)] * 2
            assert "TripgateBadFallback" in await failures_of(ask(question))
            assert "TripgateBadFallback" in await failures_of(ask(question))


class StreamedSilence:
    """Not for ADK, whose integration drops a streamed tool call from the next request, with or without a gate."""

    async def test_a_streamed_turn_may_be_silent_after_a_tool(self, serving, endpoint):
        endpoint.script = [WEATHER, ""]
        async with serving(models=every_model(threshold=1)) as ask:
            assert [await ask(Question(stream=True)) for _ in range(2)] == ["", GOOD]
