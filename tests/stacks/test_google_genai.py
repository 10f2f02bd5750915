"""Temporal's Google GenAI integration, against a scripted Gemini.

Requires: temporalio-google-genai
"""

from functools import partial

import pytest
from google import genai
from google.genai import types
from temporalio import workflow
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.google_genai import GoogleGenAIPlugin, TemporalAsyncClient
from temporalio.google_genai._models import _GeminiApiRequest

from tests.stacks.cloud_models import DOWN, RETIRED, gated
from tests.stacks.cloud_scenarios import (
    WEATHER,
    A,
    B,
    Forecast,
    Question,
    Scenarios,
    StreamedSilence,
    both_ways,
    every_model,
)
from tests.stacks.support import GOOD, SORRY, unique
from tripgate import Policy, fallbacks, gate
from tripgate.activities.integrations import google_genai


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
        config = {"tools": [weather]} if question.tools else {}
        if question.structured:
            config |= {"response_mime_type": "application/json", "response_schema": Forecast}
        request = {"model": question.model, "contents": "Hello", "config": config}
        if question.stream:
            chunks = await TemporalAsyncClient(streaming_topic="model").models.generate_content_stream(
                **request
            )
            return "".join([chunk.text or "" async for chunk in chunks])
        response = await TemporalAsyncClient().models.generate_content(**request)
        return repr(response.parsed) if question.structured else response.text


@workflow.defn(sandboxed=False)
class DoOtherWork:
    @workflow.run
    async def run(self) -> list:
        models = TemporalAsyncClient().models
        counted = await models.count_tokens(model=A, contents="Hello")
        embedded = await models.embed_content(model=A, contents="Hello")
        drawn = await models.generate_content(
            model=A, contents="A cat", config={"response_modalities": ["IMAGE"]}
        )
        return [counted.total_tokens, embedded.embeddings[0].values, drawn.text]


@workflow.defn(sandboxed=False)
class Interact:
    @workflow.run
    async def run(self, stream: bool, more: dict) -> list:
        made = await TemporalAsyncClient().interactions.create(
            **{"model": A, "input": "Hello", **more}, stream=stream
        )
        if not stream:
            return [made.output_text, made.id]
        events = [event async for event in made]
        texts = [it.delta.text for it in events if it.event_type == "step.delta" and it.delta.type == "text"]
        return ["".join(texts), events[-1].interaction.id]


@pytest.fixture
def serving(temporal, endpoint):
    gemini = genai.Client()
    gemini.aio.interactions.sdk_configuration.retry_config = None
    return partial(gated, temporal, GoogleGenAIPlugin(gemini), Ask, DoOtherWork, Interact)


class TestGoogleGenAI(Scenarios, StreamedSilence):
    pattern = "gemini_api_client_async_request*"


async def test_requests_that_make_no_text_pass_an_open_circuit(serving, endpoint):
    everything = gate(unique(), "model", fallback=fallbacks.constant(SORRY), policy=Policy(threshold=1))
    async with serving(gates={"gemini_*": everything}) as ask:
        endpoint.script = [{}]
        assert [await ask(Question()), await ask(Question())] == [SORRY, SORRY]
        endpoint.script = [{"totalTokens": 7}, {"embeddings": [{"values": [0.5]}]}, ""]
        assert await ask(workflow=DoOtherWork) == [7, [0.5], ""]
        assert await ask(False, {"background": True}, workflow=Interact) == [GOOD, "stored"]


@both_ways
async def test_the_sdks_own_response_passes_as_it_is(serving, endpoint, stream):
    parts = [types.Part(text="Mine.", thought_signature=b"\xff\xfe")]
    own = types.GenerateContentResponse(candidates=[types.Candidate(content=types.ModelContent(parts))])
    endpoint.answer = {"responseId": "nothing else"}
    async with serving(models=every_model(own)) as ask:
        assert await ask(Question(stream=stream)) == "Mine."


@both_ways
async def test_an_interaction_falls_back_under_an_id_that_google_knows(serving, endpoint, stream):
    async with serving(models=every_model(fallbacks.other_model(B, then=fallbacks.constant(SORRY)))) as ask:
        for script, more, wanted in [
            ([GOOD], {}, [GOOD, "stored"]),
            ([WEATHER], {}, ["", "stored"]),
            ([RETIRED, GOOD], {}, [GOOD, "stored"]),
            (["", DOWN], {}, [SORRY, "stored"]),
            ([DOWN, DOWN], {}, [SORRY, ""]),
            ([DOWN, ""], {"previous_interaction_id": "earlier"}, [SORRY, "earlier"]),
        ]:
            endpoint.script = list(script)
            assert await ask(stream, more, workflow=Interact) == wanted, script
    assert endpoint.models == [A, A, *[A, B] * 4]


async def test_a_tools_result_reaches_a_stored_interaction_past_an_open_circuit(serving, endpoint):
    result = {"type": "function_result", "call_id": "c1", "name": "weather", "result": "sunny"}
    async with serving(models=every_model(threshold=1)) as ask:
        endpoint.script = [DOWN]
        assert [(await ask(False, {}, workflow=Interact))[0] for _ in range(2)] == [SORRY, SORRY]
        more = {"input": [result], "previous_interaction_id": "stored"}
        assert await ask(False, more, workflow=Interact) == [GOOD, "stored"]


@pytest.mark.parametrize(
    ("path", "named", "other", "rewritten"),
    [
        ("models/a", "a", "b", "models/b"),
        ("tunedModels/a", "tunedModels/a", "b", "models/b"),
        ("models/a", "a", "tunedModels/b", "tunedModels/b"),
        ("publishers/google/models/a", "a", "meta/b", "publishers/meta/models/b"),
        (
            "projects/p/locations/l/publishers/x/models/a",
            "a",
            "b",
            "projects/p/locations/l/publishers/google/models/b",
        ),
        ("projects/p/endpoints/1", "projects/p/endpoints/1", "b", "publishers/google/models/b"),
    ],
)
def test_a_model_is_read_from_a_path_and_replaced_in_a_copy(path, named, other, rewritten):
    verb = ":streamGenerateContent?alt=sse"
    arguments = [_GeminiApiRequest(http_method="post", path=path + verb, request_dict={})]
    assert google_genai._with_model(arguments, other)[0].path == rewritten + verb
    assert google_genai._model_of(arguments) == named


async def test_the_recipe_ends_with_its_fallback(recipe, endpoint):
    endpoint.answer = ""
    assert (await recipe("google-genai")).answer == SORRY
    assert endpoint.models == ["gemini-2.5-pro"] * 3 + ["gemini-2.5-flash"]
