"""Whole runs of an agent that is a LangGraph graph.

Requires: temporalio-langgraph langchain-openai
"""

from langchain_core.messages import RemoveMessage
from langchain_openai import ChatOpenAI
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.graph.message import REMOVE_ALL_MESSAGES
from langgraph.prebuilt import ToolNode
from temporalio import langgraph, workflow

from tests.stacks.agent_runs import MODEL, AgentRuns, Order, OwnCalls, activity_options, charge, ship
from tripgate import TripgatePlugin

SUMMARISING = "SummarizationMiddleware.before_model"  # As LangChain's `create_agent` names that node.


async def think(state: MessagesState):
    model = ChatOpenAI(model=MODEL, max_retries=0).bind_tools([charge, ship])
    return {"messages": [await model.ainvoke(state["messages"])]}


async def act(state: MessagesState, config):
    return await ToolNode([charge, ship]).ainvoke(state, config)


async def after_thinking(state: MessagesState):
    return "act" if state["messages"][-1].tool_calls else "__end__"


async def summarise(state: MessagesState):
    summary = await ChatOpenAI(model=MODEL, max_retries=0).ainvoke(state["messages"])
    return {"messages": [RemoveMessage(REMOVE_ALL_MESSAGES), summary]}


async def last_words(graph):
    state = await langgraph.graph(graph).compile().ainvoke({"messages": [("user", "Order 7")]})
    return state["messages"][-1].text


@workflow.defn(sandboxed=False)
class TakeOrder:
    @workflow.run
    async def run(self, order: Order) -> list:
        return await order.outcome_of(last_words("orders"))


@workflow.defn(sandboxed=False)
class Summarise:
    @workflow.run
    async def run(self) -> str:
        return await last_words("memory")


class TestLangGraph(AgentRuns, OwnCalls):
    workflows = (TakeOrder, Summarise)
    action = "default"

    def plugins(self, attempts):
        options = {"execute_in": "activity", **activity_options(attempts)}
        orders = StateGraph(MessagesState).add_node(think, metadata=dict(options)).add_edge(START, "think")
        orders.add_node(act, metadata={"execute_in": "workflow"}).add_edge("act", "think")
        orders.add_conditional_edges("think", after_thinking)
        memory = StateGraph(MessagesState).add_node(SUMMARISING, summarise, metadata=dict(options))
        memory.add_edge(START, SUMMARISING)
        return [], [langgraph.LangGraphPlugin(graphs={"orders": orders, "memory": memory})]

    def gated_by(self, models):
        return TripgatePlugin(gates={"*": models})
