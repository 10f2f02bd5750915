"""The real pydantic-ai integration, against the scripted endpoint."""

import uuid
from datetime import timedelta
from typing import Literal

import pytest
from pydantic import create_model
from temporalio import workflow
from temporalio.client import Client
from temporalio.common import RetryPolicy
from temporalio.worker import Worker
from temporalio.worker.workflow_sandbox import SandboxedWorkflowRunner, SandboxRestrictions

from tripgate import fallbacks, gate
from tripgate.testing import Reply

AGENTS = {}
SANDBOX = SandboxedWorkflowRunner(restrictions=SandboxRestrictions.default.with_passthrough_modules("tests"))


@workflow.defn
class RunAgent:
    @workflow.run
    async def run(self, name: str) -> str:
        return repr((await AGENTS[name].run("What is the weather?")).output)


@pytest.fixture
def streamed():
    return []


@pytest.fixture
def start(rig, streamed):
    # Imported here, so that only the test process that runs these tests pays for it.
    from openai import AsyncOpenAI
    from pydantic_ai import Agent
    from pydantic_ai.durable_exec.temporal import AgentPlugin, PydanticAIPlugin, TemporalDurability
    from pydantic_ai.models.fallback import FallbackModel
    from pydantic_ai.models.openai import OpenAIChatModel
    from pydantic_ai.providers.openai import OpenAIProvider

    async def start(fallback, *, streaming=False, tripgate_first=True, several_models=False, **options):
        async def weather(city: str) -> str:
            return f"sunny in {city}"

        async def read_events(context, events):
            streamed.extend([event async for event in events])

        openai = AsyncOpenAI(base_url=rig.model.base_url, api_key="scripted", max_retries=0)
        model = OpenAIChatModel("scripted", provider=OpenAIProvider(openai_client=openai))
        durability = TemporalDurability(
            event_stream_handler=read_events if streaming else None,
            activity_config={
                "start_to_close_timeout": timedelta(seconds=30),
                "retry_policy": RetryPolicy(timedelta(milliseconds=10), maximum_attempts=5),
            },
        )
        agent = AGENTS[rig.name] = Agent(
            FallbackModel(model, model) if several_models else model,
            name=rig.name,
            tools=[weather],
            capabilities=[durability],
            **options,
        )
        gates = {"agent__*__model_request*": gate(rig.name, "ask", fallback=fallback)}
        plugins = [rig.plugin(gates=gates), PydanticAIPlugin()][:: 1 if tripgate_first else -1]
        client = await Client.connect(rig.address, plugins=plugins)
        worker = Worker(
            client,
            task_queue=rig.name,
            build_id="test",  # The default one compiles every loaded module.
            workflows=[RunAgent],
            plugins=[AgentPlugin(agent)],
            workflow_runner=SANDBOX,
            workflow_failure_exception_types=[Exception],
        )
        await rig.stack.enter_async_context(worker)
        return lambda: client.execute_workflow(
            RunAgent.run, rig.name, id=uuid.uuid4().hex, task_queue=rig.name
        )

    return start


WAYS = [{}, {"streaming": True, "tripgate_first": False}, {"streaming": True, "several_models": True}]


@pytest.mark.parametrize("way", WAYS, ids=["plain", "streaming", "streaming-several-models"])
async def test_an_agent_works_until_its_model_goes_blank(rig, start, calling_a_tool, streamed, way):
    run = await start(fallbacks.constant("Ask later."), **way)
    assert await run() == "'It is sunny in Oslo.'"
    rig.model.answer, rig.model.calls[:] = "", []
    assert [await run() for _ in range(4)] == ["'Ask later.'"] * 4
    status = await rig.until_state("open")
    assert (len(rig.model.calls), status.calls.failed, status.calls.good) == (9, 9, 2)
    assert bool(streamed) == bool(way) and "Ask later" not in str(streamed)


async def test_an_outage_ends_with_the_fallback(rig, start):
    rig.model.answer = Reply(503, {"error": {"message": "overloaded"}})
    run = await start(lambda params, deps: f"{params.messages[0].parts[0].content} Unknown.")
    assert await run() == "'What is the weather? Unknown.'"
    assert len(rig.model.calls) == 3


@pytest.mark.parametrize(
    "kind", ["object", "list", "label", "union", "text-or-object", "native", "prompted", "own"]
)
async def test_a_fallback_gives_the_agents_output_type(rig, start, kind):
    import pydantic_ai as ai

    sky, wind = create_model("Sky", clear=bool), create_model("Wind", speed=int)
    output_type, value = {
        "object": (sky, sky(clear=True)),
        "list": (list[int], [1, 2]),
        "label": (Literal["sun", "unknown"], "unknown"),
        "union": ([sky, wind], wind(speed=0)),
        "text-or-object": ([sky, str], "unknown"),
        "native": (ai.NativeOutput(sky), sky(clear=False)),
        "prompted": (ai.PromptedOutput(list[int]), []),
        "own": (str, "mine"),
    }[kind]
    returned = ai.ModelResponse([ai.TextPart(value)]) if kind == "own" else value
    rig.model.answer = ""
    run = await start(fallbacks.constant(returned), output_type=output_type)
    assert await run() == repr(value)
    assert len(rig.model.calls) == 3
