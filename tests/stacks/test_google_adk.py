"""Temporal's Google ADK integration, against a scripted Gemini.

Requires: temporalio-google-adk
"""

from functools import partial

import pytest
from google.adk import Agent
from google.adk.agents.run_config import RunConfig, StreamingMode
from google.adk.models.llm_request import LlmRequest
from google.adk.models.llm_response import LlmResponse
from google.adk.runners import InMemoryRunner
from google.adk.tools.set_model_response_tool import SetModelResponseTool
from google.genai import types
from temporalio import workflow
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.google_adk import GoogleAdkPlugin, TemporalModel
from temporalio.google_adk._model import invoke_model

from tests.stacks.cloud_models import gated
from tests.stacks.cloud_scenarios import A, B, Forecast, Question, Scenarios, every_model
from tests.stacks.support import GOOD, SORRY
from tripgate.activities.integrations.frameworks import adapter_for
from tripgate.circuits.judging import judge

ADAPTER = adapter_for("invoke_model", invoke_model, list[LlmResponse])


async def weather(city: str) -> str:
    """Says what the weather is."""
    return "sunny"


@workflow.defn(sandboxed=False)
class Ask:
    @workflow.init
    def __init__(self, question: Question):
        WorkflowStream()

    @workflow.run
    async def run(self, question: Question) -> str:
        agent = Agent(
            name="qa",
            model=TemporalModel(question.model, streaming_topic="model"),
            tools=[weather] if question.tools else [],
            output_schema=Forecast if question.structured else None,
            output_key="answer",
        )
        config = RunConfig(streaming_mode=StreamingMode.SSE if question.stream else StreamingMode.NONE)
        events = await InMemoryRunner(agent=agent).run_debug("Hello", run_config=config, quiet=True)
        answer = events[-1].actions.state_delta.get("answer", "")
        return repr(Forecast(**answer)) if question.structured else answer


@pytest.fixture
def serving(temporal, endpoint):
    return partial(gated, temporal, GoogleAdkPlugin(), Ask)


class TestGoogleAdk(Scenarios):
    pass


def saying(text, **fields):
    return LlmResponse(content=types.ModelContent(text), **fields)


async def test_adks_own_response_passes_as_it_is(serving, endpoint):
    endpoint.answer = {}
    async with serving(models=every_model(saying("Mine."))) as ask:
        assert await ask(Question()) == "Mine."


@pytest.mark.parametrize(
    ("responses", "kind", "value"),
    [
        ([saying(GOOD[:4], partial=True), saying(GOOD[4:], partial=True), saying(GOOD)], "usable", GOOD),
        ([saying(GOOD, partial=True), LlmResponse(finish_reason="STOP")], "usable", GOOD),
        ([saying(GOOD, error_code="MAX_TOKENS", finish_reason="MAX_TOKENS")], "usable", GOOD),
        ([], "noop", None),
        ([saying(types.Part(text="Hmm.", thought=True), finish_reason="STOP")], "noop", None),
        (
            [LlmResponse(error_code="MALFORMED_FUNCTION_CALL", finish_reason="MALFORMED_FUNCTION_CALL")],
            "noop",
            None,
        ),
        ([LlmResponse(error_code="UNAVAILABLE", error_message="Later.")], "noop", None),
        ([LlmResponse(error_code="SAFETY", finish_reason="SAFETY")], "refused", None),
        ([LlmResponse(error_code="OTHER")], "refused", None),
    ],
)
def test_fragments_and_error_responses_are_judged_as_one_turn(responses, kind, value):
    verdict = judge(ADAPTER.answer(responses))
    assert (verdict.kind, verdict.value) == (kind, value)


async def test_a_fallback_gets_the_request_as_the_workflow_sent_it(serving, endpoint):
    endpoint.answer = ""  # ADK removes the labels before it calls the Gemini API.
    async with serving(models=every_model(lambda request: request.config.labels["adk_agent_name"])) as ask:
        assert await ask(Question()) == "qa"


def test_a_stored_interaction_goes_on_from_a_blank_turn_and_gets_its_tools_result():
    config = types.GenerateContentConfig(labels={"adk_agent_name": "qa"})
    request = LlmRequest(model=A, config=config, previous_interaction_id="earlier")
    blank = [LlmResponse(finish_reason="STOP", interaction_id="blank")]
    assert ADAPTER.linked(ADAPTER.result_for(SORRY, [request]), [request], blank)[0].interaction_id == "blank"
    assert ADAPTER.is_gated([request])
    request.contents = [types.UserContent(types.Part.from_function_response(name="weather", response={}))]
    assert not ADAPTER.is_gated([request])


def test_a_list_is_an_output_of_an_agent_with_tools():
    request = LlmRequest(model=A)
    request.append_tools([SetModelResponseTool(list[Forecast])])
    (response,) = ADAPTER.result_for([Forecast(city="Oslo", degrees=3)], [request])
    assert response.content.parts[0].text == '[{"city": "Oslo", "degrees": 3}]'
    with pytest.raises(TypeError, match="does not fit"):
        ADAPTER.result_for([{"city": "Oslo", "degrees": "mild"}], [request])


def test_the_request_for_another_model_shares_nothing_with_the_first():
    request = LlmRequest(model=A, contents=[types.UserContent("Hello")])
    (other,) = ADAPTER.with_model([request], B)
    other.contents[0].parts.clear()
    assert (other.model, request.model, request.contents[0].parts[0].text) == (B, A, "Hello")
    request.config.cached_content = "cachedContents/1"
    with pytest.raises(TypeError, match="context cache"):
        ADAPTER.with_model([request], B)


async def test_the_recipe_ends_with_its_fallback(recipe, endpoint):
    endpoint.answer = ""
    assert (await recipe("google-adk")).answer == SORRY
    assert endpoint.models == ["gemini-2.5-pro"] * 3 + ["gemini-2.5-flash"]
