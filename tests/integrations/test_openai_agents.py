"""The real OpenAI Agents integration, against the scripted endpoint."""

import uuid
from datetime import timedelta
from typing import Literal

import pytest
from pydantic import BaseModel
from temporalio import workflow
from temporalio.client import Client
from temporalio.common import RetryPolicy
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.worker import Worker
from temporalio.worker.workflow_sandbox import SandboxedWorkflowRunner, SandboxRestrictions

from tripgate import fallbacks, gate, judge
from tripgate.activities.integrations.openai_agents import adapter_for
from tripgate.testing import Reply

AGENTS = {}
SANDBOX = SandboxedWorkflowRunner(restrictions=SandboxRestrictions.default.with_passthrough_modules("tests"))
# In parts: with openai 3.74 the integration's own converter turns a plain string into a broken iterator.
QUESTION = [{"role": "user", "content": [{"type": "input_text", "text": "What is the weather?"}]}]


class Sky(BaseModel):
    clear: bool


@workflow.defn
class RunAgent:
    def __init__(self):
        self.stream = WorkflowStream()

    @workflow.run
    async def run(self, name: str, streaming: bool) -> str:
        from agents import Runner

        if not streaming:
            return repr((await Runner.run(AGENTS[name], QUESTION)).final_output)
        result = Runner.run_streamed(AGENTS[name], QUESTION)
        async for _ in result.stream_events():
            pass
        return repr(result.final_output)


@pytest.fixture
def start(rig, monkeypatch):
    monkeypatch.setenv("OPENAI_AGENTS_DISABLE_TRACING", "1")
    # Imported here, so that only the test process that runs these tests pays for it.
    import agents
    from openai import AsyncOpenAI
    from temporalio.openai_agents import ModelActivityParameters, OpenAIAgentsPlugin

    agents.set_trace_processors([])  # The default one posts to OpenAI.

    async def start(
        fallback, *, streaming=False, local=False, tripgate_first=True, output_type=None, provider=None
    ):
        @agents.function_tool
        async def weather(city: str) -> str:
            return f"sunny in {city}"

        AGENTS[rig.name] = agents.Agent(
            "forecaster", model="scripted", tools=[weather], output_type=output_type
        )
        openai = AsyncOpenAI(base_url=rig.model.base_url, api_key="scripted", max_retries=0)
        parameters = ModelActivityParameters(
            start_to_close_timeout=timedelta(seconds=30),
            retry_policy=RetryPolicy(timedelta(milliseconds=10), maximum_attempts=5),
            use_local_activity=local,
            streaming_topic="events" if streaming else None,
        )
        theirs = OpenAIAgentsPlugin(
            parameters, agents.OpenAIProvider(openai_client=openai, use_responses=False)
        )
        ours = rig.plugin(gates={"invoke_model_activity*": gate(rig.name, "ask", fallback=fallback)})
        if provider:
            ours = rig.plugin(models=gate(rig.name, fallback=fallback, provider=provider))
        client = await Client.connect(rig.address, plugins=[ours, theirs][:: 1 if tripgate_first else -1])
        worker = Worker(
            client,
            task_queue=rig.name,
            build_id="test",  # The default one compiles every loaded module.
            workflows=[RunAgent],
            workflow_runner=SANDBOX,
            workflow_failure_exception_types=[Exception],
        )
        await rig.stack.enter_async_context(worker)
        return lambda: client.execute_workflow(
            RunAgent.run, args=[rig.name, streaming], id=uuid.uuid4().hex, task_queue=rig.name
        )

    return start


WAYS = [{}, {"local": True, "tripgate_first": False}, {"streaming": True}]


@pytest.mark.parametrize("way", WAYS, ids=["plain", "local", "streaming"])
async def test_an_agent_works_until_its_model_goes_blank(rig, start, calling_a_tool, way):
    run = await start(fallbacks.constant("Ask later."), **way)
    assert await run() == "'It is sunny in Oslo.'"
    rig.model.answer, rig.model.calls[:] = "", []
    assert [await run() for _ in range(4)] == ["'Ask later.'"] * 4
    status = await rig.until_state("open")
    assert (len(rig.model.calls), status.calls.failed, status.calls.good) == (9, 9, 2)


async def test_an_outage_ends_with_the_fallback(rig, start):
    rig.model.answer = Reply(503, {"error": {"message": "overloaded"}})
    run = await start(lambda request: f"{request['model_name']} is away")
    assert await run() == "'scripted is away'"
    assert len(rig.model.calls) == 3


@pytest.mark.parametrize(
    ("output_type", "value", "streaming"),
    [(Sky, Sky(clear=True), False), (list[int], [], True), (Literal["sun", "unknown"], "unknown", False)],
    ids=["object", "list", "label"],
)
async def test_a_fallback_gives_the_agents_output_type(rig, start, output_type, value, streaming):
    rig.model.answer = ""
    run = await start(fallbacks.constant(value), output_type=output_type, streaming=streaming)
    assert await run() == repr(value)
    assert len(rig.model.calls) == 3


MESSAGE = {"type": "message", "content": [{"type": "output_text", "text": "Sunny."}]}
ITEM_DONE = {"type": "response.output_item.done", "item": MESSAGE}
CREATED = {"type": "response.created", "response": {"status": "in_progress", "output": []}}


def ending(status, **response):
    return {"type": f"response.{status}", "response": {"status": status, "output": [], **response}}


@pytest.mark.parametrize(
    ("events", "kind"),
    [
        ([CREATED, ending("completed", output=[MESSAGE])], "usable"),
        ([CREATED, ITEM_DONE, ending("completed")], "usable"),
        ([CREATED, ending("completed")], "noop"),
        ([CREATED, ITEM_DONE], "noop"),
        ([CREATED, ITEM_DONE, ending("failed", error={"code": "server_error"})], "noop"),
        ([ending("incomplete", incomplete_details={"reason": "content_filter"})], "refused"),
        ([], "noop"),
    ],
)
def test_a_responses_stream_is_judged_by_how_it_ends(events, kind):
    from agents.items import TResponseStreamEvent

    assert judge(adapter_for("stream", ending, list[TResponseStreamEvent]).answer(events)).kind == kind


async def test_every_model_can_share_a_provider_that_its_name_gives(rig, start):
    run = await start(
        fallbacks.constant("Ask later."), provider=lambda request: rig.name + request["model_name"]
    )
    await rig.circuits.force_open(provider=f"{rig.name}scripted")
    assert (await run(), rig.model.calls) == ("'Ask later.'", [])
