"""Deep Agents on Temporal, against the scripted endpoint.

Requires: temporalio-deepagents langchain-openai
"""

from contextlib import asynccontextmanager
from datetime import timedelta

import deepagents
import pytest
from langchain.agents.middleware import SummarizationMiddleware
from langchain.agents.structured_output import ProviderStrategy, ToolStrategy
from langchain_core.messages import AIMessage, HumanMessage
from langchain_openai import ChatOpenAI
from pydantic import BaseModel
from temporalio import workflow
from temporalio.client import Client, WorkflowFailureError
from temporalio.common import RetryPolicy
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.deepagents import DeepAgentsPlugin, TemporalModel

from tests.stacks.support import (
    DOWN,
    GOOD,
    SHARING_TESTS,
    SORRY,
    blank_from,
    models_asked,
    tool_call,
    unique,
    working,
)
from tripgate import TripgatePlugin, fallbacks, gate
from tripgate.testing import LocalCircuits


class Sky(BaseModel):
    clear: bool


class Sea(BaseModel):
    waves: list[int]


FORMATS = {"tool": ToolStrategy(Sky), "union": ToolStrategy(Sky | Sea), "provider": ProviderStrategy(Sky)}


@workflow.defn
class Ask:
    def __init__(self):
        self.stream = WorkflowStream()

    @workflow.run
    async def run(self, model: str, way: str = "") -> str:
        agent = deepagents.create_deep_agent(model=model, response_format=FORMATS.get(way))
        question = {"messages": [("user", "hello")]}
        if way == "stream":
            events = [event async for event in agent.astream(question, stream_mode=["messages", "values"])]
            state = [value for mode, value in events if mode == "values"][-1]
        else:
            state = await agent.ainvoke(question)
        return (
            repr(state["structured_response"])
            if state.get("structured_response")
            else state["messages"][-1].text
        )


@workflow.defn
class Summarise:
    @workflow.run
    async def run(self) -> str:
        middleware = SummarizationMiddleware(
            TemporalModel(model="a"), trigger=("messages", 2), keep=("messages", 1)
        )
        history = [HumanMessage("one"), AIMessage("two"), HumanMessage("three")]
        return str(await middleware.abefore_model({"messages": history}, None))


@pytest.fixture
def start(temporal):
    @asynccontextmanager
    async def start(fallback, *, streaming=False, is_open=False):
        theirs = DeepAgentsPlugin(
            model_provider=lambda name: ChatOpenAI(model=name, max_retries=0),
            model_activity_options={
                "start_to_close_timeout": timedelta(seconds=60),
                "retry_policy": RetryPolicy(timedelta(milliseconds=10)),
            },
            streaming_topic="events" if streaming else None,
            passthrough_modules=["langchain_openai"],  # ProviderStrategy imports it in the workflow.
        )
        name = unique()
        ours = (LocalCircuits if is_open else TripgatePlugin)(models=gate(name, fallback=fallback))
        if is_open:
            ours.set(name, "a", "open")
        client = await Client.connect(temporal.address, plugins=[theirs, ours])
        async with working(client, Ask, Summarise, workflow_runner=SHARING_TESTS) as ask:
            yield ask

    return start


async def test_the_recipe_ends_the_agent_with_the_fallback(recipe, model):
    page = await recipe("deepagents")
    async with working(page.client, Ask, workflow_runner=SHARING_TESTS) as ask:
        assert await ask("openai:a", "") == GOOD
        model.answer = ""
        assert await ask("openai:a", "") == SORRY


@pytest.mark.parametrize("way", ["", "stream"], ids=["plain", "streaming"])
async def test_an_agent_works_until_its_model_fails_and_other_models_go_on(start, model, way):
    streaming = way == "stream"
    async with start(fallbacks.constant(SORRY), streaming=streaming) as ask:
        model.answer = lambda prompt: (
            tool_call("ls", {"path": "/"}, stream=streaming) if prompt == "hello" else GOOD
        )
        assert await ask("a", way) == GOOD
        assert [bool(call.request.get("stream")) for call in model.calls] == [streaming] * 2
        for model.answer in ("", DOWN, ""):
            assert await ask("a", way) == SORRY
        model.answer = GOOD
        assert [await ask("a", way), await ask("b", way)] == [SORRY, GOOD]
    assert models_asked(model) == ["a"] * 11 + ["b"]


async def test_another_model_answers_and_then_the_last_fallback(start, model):
    async with start(fallbacks.other_model("b", then=fallbacks.constant(SORRY))) as ask:
        blank_from(model, "a")
        assert await ask("a", "") == GOOD
        model.answer = ""
        assert await ask("a", "") == SORRY
    assert models_asked(model) == [*"aaab", *"aaab"]


@pytest.mark.parametrize(
    ("way", "value", "ending"),
    [
        ("tool", {"clear": True}, "Sky(clear=True)"),
        ("tool", SORRY, SORRY),
        ("union", Sky(clear=True), "Sky(clear=True)"),
        ("provider", Sky(clear=True), "Sky(clear=True)"),
    ],
)
async def test_a_fallback_becomes_the_structured_response(start, way, value, ending):
    async with start(fallbacks.constant(value), is_open=True) as ask:
        assert await ask("a", way) == ending


@pytest.mark.parametrize(
    ("way", "value"), [("tool", {"rain": 1}), ("provider", SORRY), ("provider", {"clear": []})]
)
async def test_a_fallback_that_is_not_the_response_format_fails_at_once(start, way, value):
    async with start(fallbacks.constant(value), is_open=True) as ask:
        with pytest.raises(WorkflowFailureError) as failure:
            await ask("a", way)
    assert failure.value.cause.cause.type == "TripgateBadFallback"
    assert "asks for structured output" in failure.value.cause.cause.message


async def test_a_fallback_never_becomes_the_summary_of_a_conversation(start, model):
    model.answer = ""
    async with start(fallbacks.constant(SORRY)) as ask:
        assert SORRY not in await ask(workflow=Summarise)
    assert model.calls
