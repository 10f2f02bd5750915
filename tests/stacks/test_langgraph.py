"""LangGraph on Temporal, against the scripted endpoint.

Requires: temporalio-langgraph langchain-openai
"""

import operator
from contextlib import asynccontextmanager
from datetime import timedelta
from typing import Annotated, Any, TypedDict

import pytest
from langchain_core.messages import AIMessage, HumanMessage
from langchain_openai import ChatOpenAI
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.config import get_stream_writer
from langgraph.func import entrypoint, task
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command, interrupt
from temporalio import langgraph, workflow
from temporalio.client import Client, WorkflowFailureError
from temporalio.common import RetryPolicy
from temporalio.contrib.workflow_streams import WorkflowStream
from temporalio.langgraph._activity import ActivityInput, ActivityOutput, wrap_activity

from tests.stacks.support import DOWN, GOOD, SHARING_TESTS, SORRY, tool_call, unique, working
from tripgate import TripgatePlugin, fallbacks, gate, judge
from tripgate.activities.gate.adapter import PASS
from tripgate.activities.integrations.langgraph import adapter_for

OPTIONS = {
    "execute_in": "activity",
    "start_to_close_timeout": timedelta(seconds=60),
    "retry_policy": RetryPolicy(timedelta(milliseconds=10)),
}
QUESTION = {"question": "cats", "tenant": "acme"}
CHAT = {"messages": [{"role": "user", "content": "hello"}]}


class State(TypedDict, total=False):
    question: str
    tenant: str
    answer: str


def chat_model():
    return ChatOpenAI(model="a", max_retries=0)


async def reply(state: State) -> State:
    return {"answer": (await chat_model().ainvoke(state["question"])).content}


async def reply_in_place(state: State) -> State:
    state["answer"] = (await chat_model().ainvoke(state["question"])).content
    return state


async def reply_streaming(state: State) -> State:
    pieces = [chunk.text async for chunk in chat_model().astream(state["question"])]
    get_stream_writer()(pieces)
    return {"answer": "".join(pieces)}


async def chat(state: MessagesState):
    return {"messages": [await chat_model().ainvoke(state["messages"])]}


async def confirm(state: State):
    return Command(update={"answer": interrupt("Sure?")})


async def backup(state: State) -> State:
    return {"answer": "From the backup."}


@task
async def rewrite(query: str) -> str:
    return (await chat_model().ainvoke(query)).content


@entrypoint()
async def search(query: str) -> str:
    return await rewrite(query)


@workflow.defn
class Ask:
    def __init__(self):
        self.stream = WorkflowStream()

    @workflow.run
    async def run(self, state: Any) -> Any:
        if isinstance(state, str):
            return await langgraph.entrypoint("search").ainvoke(state)
        graph, config = langgraph.graph("qa").compile(InMemorySaver()), {"configurable": {"thread_id": "1"}}
        state = await graph.ainvoke(state, config)
        if "__interrupt__" in state:
            state = await graph.ainvoke(Command(resume="Confirmed."), config)
        if "messages" in state:
            return [[it.type, it.text or it.tool_calls[0]["name"]] for it in state["messages"]]
        return state["answer"]


def graph_plugin(node, state=State, **options):
    builder = StateGraph(state).add_node("reply", node, metadata=dict(OPTIONS)).add_edge(START, "reply")
    if state is State:
        builder.add_node("backup", backup, metadata=dict(OPTIONS))
    return langgraph.LangGraphPlugin(graphs={"qa": builder}, **options)


@pytest.fixture
def start(temporal):
    @asynccontextmanager
    async def start(plugin, gated, pattern="qa.reply"):
        client = await Client.connect(temporal.address, plugins=[TripgatePlugin(gates={pattern: gated})])
        async with working(client, Ask, plugins=[plugin], workflow_runner=SHARING_TESTS) as ask:
            yield ask

    return start


def giving(value, **options):
    return gate(unique(), "reply", fallback=fallbacks.constant(value), **options)


async def test_the_recipes_end_the_graph_with_the_fallback(recipe, start, model):
    page = await recipe("langgraph")
    async with working(page.client, Ask, plugins=[graph_plugin(reply)], workflow_runner=SHARING_TESTS) as ask:
        assert await ask(QUESTION) == GOOD
        model.answer = ""
        assert await ask(QUESTION) == SORRY
    async with start(graph_plugin(reply), page.per_tenant) as ask:
        assert await ask(QUESTION) == "We will write to you about cats."


@pytest.mark.parametrize("node", [reply_in_place, reply_streaming])
async def test_a_node_works_until_its_model_fails(start, model, node):
    async with start(graph_plugin(node, streaming_topic="events"), giving({"answer": SORRY})) as ask:
        assert await ask(QUESTION) == GOOD
        for model.answer in ("", DOWN, "", GOOD):
            assert await ask(QUESTION) == SORRY
    assert len(model.calls) == 10  # Each failure took three requests, and the open circuit none.


async def test_a_text_joins_the_messages_and_a_tool_call_is_usable(start, model):
    async with start(graph_plugin(chat, MessagesState), giving(SORRY)) as ask:
        for model.answer, said in ((GOOD, GOOD), (tool_call("weather", {}), "weather"), ("", SORRY)):
            assert await ask(CHAT) == [["human", "hello"], ["ai", said]]


async def test_a_text_with_no_messages_to_join_fails_at_once(start, model):
    model.answer = ""
    async with start(graph_plugin(reply), giving(SORRY)) as ask:
        with pytest.raises(WorkflowFailureError) as failure:
            await ask(QUESTION)
    assert failure.value.cause.cause.type == "TripgateBadFallback"
    assert "must be a state update" in failure.value.cause.cause.message


async def test_interrupts_and_commands_pass(start):
    async with start(graph_plugin(confirm), giving({"answer": SORRY})) as ask:
        assert [await ask(QUESTION) for _ in range(3)] == ["Confirmed."] * 3


async def test_a_fallback_can_go_to_another_node(start, model):
    model.answer = ""
    async with start(graph_plugin(reply), giving(Command(goto="backup"))) as ask:
        assert await ask(QUESTION) == "From the backup."


async def test_a_gate_can_name_the_field_to_judge(start, model):
    async with start(graph_plugin(reply_in_place), giving({"answer": SORRY}, answer="answer")) as ask:
        assert await ask({**QUESTION, "answer": ""}) == GOOD
        model.answer = ""
        assert await ask({**QUESTION, "answer": ""}) == SORRY


async def test_a_task_falls_back_on_its_own_argument(start, model):
    plugin = langgraph.LangGraphPlugin(
        entrypoints={"search": search}, tasks=[rewrite], activity_options={"rewrite": dict(OPTIONS)}
    )
    async with start(
        plugin, gate(unique(), "rewrite", fallback=fallbacks.raw_input()), f"{__name__}.rewrite"
    ) as ask:
        assert await ask("cats") == GOOD
        model.answer = ""
        assert await ask("cats") == "cats"


def adapted(node, state):
    adapter, arguments = (
        adapter_for("qa.reply", wrap_activity(node), ActivityOutput),
        [ActivityInput((state,), {}, {})],
    )
    adapter.is_gated(arguments)
    return adapter, arguments


@pytest.mark.parametrize(
    ("update", "kind"),
    [
        ({"joke": " \n"}, "noop"),
        ({"answer": None}, "noop"),
        ({"answer": "", "error": None, "attempts": 2}, "noop"),
        ({**QUESTION, "joke": ""}, "noop"),
        ({"messages": [HumanMessage("hello"), AIMessage("")], "sender": "writer"}, "noop"),
        ({"messages": AIMessage("")}, "noop"),
        ({"messages": [("assistant", "")]}, "noop"),
        ({"messages": [{"role": "assistant", "content": ""}]}, "noop"),
        ({"messages": [AIMessage("").model_dump()]}, "noop"),
        ({"answer": GOOD, "error": ""}, "usable"),
        ({"joke": GOOD, "response": ""}, "usable"),
        ({"approved": False, "feedback": ""}, "usable"),
        ({"score": 0, "response": ""}, "usable"),
        ({"steps": ["look it up"], "response": ""}, "usable"),
        ({"messages": [HumanMessage("")]}, "usable"),
        ({"messages": [AIMessage(""), AIMessage(GOOD)]}, "usable"),
        ({**QUESTION, "notes": ""}, "pass"),
        ({"error": ""}, "pass"),
        ({"documents": []}, "pass"),
        (QUESTION, "pass"),
        ({}, "pass"),
        (None, "pass"),
    ],
    ids=str,
)
def test_only_a_blank_answer_makes_an_update_a_no_op(update, kind):
    adapter, _ = adapted(reply, {**QUESTION, "notes": "old"})
    answer = adapter.answer(ActivityOutput(result=update))
    assert ("pass" if answer is PASS else judge(answer).kind) == kind


class Replaced(TypedDict):
    messages: list


class Added(TypedDict):
    messages: Annotated[list, operator.add]


def replacing(state: Replaced): ...
def adding(state: Added): ...
def unannotated(state): ...


@pytest.mark.parametrize(("node", "kept"), [(replacing, CHAT["messages"]), (adding, [])])
def test_a_text_neither_wipes_nor_doubles_the_conversation(node, kept):
    adapter, arguments = adapted(node, CHAT)
    assert adapter.result_for(SORRY, arguments).result == {
        "messages": [*kept, {"role": "assistant", "content": SORRY}]
    }


@pytest.mark.parametrize(
    ("node", "value", "why"),
    [
        (reply, {"anwser": SORRY}, "none of the state's"),
        (reply, [SORRY], "not list"),
        (unannotated, SORRY, "annotate"),
    ],
)
def test_a_fallback_that_the_graph_would_lose_is_refused(node, value, why):
    adapter, arguments = adapted(node, CHAT)
    with pytest.raises(TypeError, match=why):
        adapter.result_for(value, arguments)
