"""Temporal's Strands Agents integration, against a scripted Bedrock.

Requires: temporalio-strands-agents
"""

from datetime import timedelta
from functools import partial

import pytest
from botocore.config import Config
from strands import tool
from strands.models import BedrockModel
from strands.types.exceptions import EventLoopException
from temporalio import activity, workflow
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.strands_agents import StrandsPlugin, TemporalAgent

from tests.stacks.cloud_models import failures_of, gated
from tests.stacks.cloud_scenarios import A, B, Forecast, Question, Scenarios, StreamedSilence, every_model
from tests.stacks.support import SORRY
from tripgate.activities.integrations.frameworks import adapter_for


@tool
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
        agent = TemporalAgent(
            model=question.model or None,
            start_to_close_timeout=timedelta(seconds=60),
            streaming_topic="model" if question.stream else None,
            tools=[weather] if question.tools else [],
            structured_output_model=Forecast if question.structured else None,
            callback_handler=None,
        )
        result = await agent.invoke_async("Hello")
        return repr(result.structured_output) if question.structured else str(result).strip()


@workflow.defn(sandboxed=False, failure_exception_types=[EventLoopException])
class AskOrFail(Ask):
    @workflow.init
    def __init__(self, question: Question):
        pass

    @workflow.run
    async def run(self, question: Question) -> str:
        return await super().run(question)


@pytest.fixture
def serving(temporal, endpoint):
    config = Config(retries={"max_attempts": 0})
    models = {name: partial(BedrockModel, model_id=name, boto_client_config=config) for name in (A, B)}
    return partial(gated, temporal, StrandsPlugin(models=models), Ask, AskOrFail)


class TestStrands(Scenarios, StreamedSilence):
    pass


async def test_the_default_model_is_gated_and_stream_events_pass_as_they_are(temporal, endpoint):
    own = [
        {"messageStart": {"role": "assistant"}},
        {"contentBlockDelta": {"delta": {"text": "Mine."}}},
        {"contentBlockStop": {}},
        {"messageStop": {"stopReason": "end_turn"}},
    ]
    endpoint.answer = ""
    async with gated(temporal, StrandsPlugin(), Ask, models=every_model(own)) as ask:
        assert await ask(Question(model="")) == "Mine."


async def test_a_fallback_that_strands_rejects_is_not_offered_for_ever(serving, endpoint):
    endpoint.answer = ""
    async with serving(models=every_model({"city": "Oslo", "degrees": "mild"})) as ask:
        assert "TripgateBadFallback" in await failures_of(ask(Question(structured=True), workflow=AskOrFail))
    assert len(endpoint.models) == 2


def test_an_applications_own_invoke_model_is_not_taken_for_that_of_strands():
    @activity.defn
    async def invoke_model(prompt: str) -> list[dict]:
        return []

    assert adapter_for("invoke_model", invoke_model, list[dict]) is None


async def test_the_recipe_ends_with_its_fallback(recipe, endpoint):
    endpoint.answer = ""
    assert (await recipe("strands")).answer == SORRY
    assert ["lite" in name for name in endpoint.models] == [False, False, False, True]
