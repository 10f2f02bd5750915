"""What LangChain raises for blank answers and for providers' errors.

Requires: langchain-openai langchain-anthropic langchain-google-genai
"""

# The fixtures are imported.
# ruff: noqa: F401, F811

import pytest
from langchain_anthropic import ChatAnthropic
from langchain_core.messages import AIMessage, ChatMessage
from langchain_core.output_parsers import JsonOutputParser, PydanticOutputParser, StrOutputParser
from langchain_google_genai import ChatGoogleGenerativeAI
from langchain_openai import ChatOpenAI, OpenAIEmbeddings

from tests.faults.conftest import provider
from tests.stacks.failing import ERRORS, Ticket, chat, outcome


def openai(url):
    return ChatOpenAI(model="m", base_url=url, api_key="dummy", max_retries=0)


def anthropic(url):
    return ChatAnthropic(model="m", base_url=url, api_key="dummy", max_retries=0)


def gemini(url):
    return ChatGoogleGenerativeAI(model="m", base_url=url, api_key="dummy", max_retries=1, vertexai=False)


@pytest.mark.parametrize("model", [openai, anthropic, gemini])
@pytest.mark.parametrize(("status", "body", "expected"), ERRORS)
def test_error_sorts_as_the_sdks_does(provider, model, status, body, expected):
    assert outcome(model(provider.answer(status, body)).invoke, "Hi") == expected


def first_word(model):
    reply = model.invoke([AIMessage("An old answer"), "Hi"])
    return reply.content.split()[0]


def with_raw(model):
    result = model.with_structured_output(Ticket, method="function_calling", include_raw=True).invoke("Hi")
    return result["parsed"].label


UNPACKING = [
    first_word,
    with_raw,
    lambda model: model.with_structured_output(Ticket).invoke("Hi"),
    lambda model: model.with_structured_output(Ticket, method="json_mode").invoke("Hi"),
    lambda model: (model | JsonOutputParser()).invoke("Hi"),
    lambda model: (model | StrOutputParser() | PydanticOutputParser(pydantic_object=Ticket)).invoke("Hi"),
]


@pytest.mark.parametrize("unpack", UNPACKING)
@pytest.mark.parametrize(
    "body", [chat(None), chat(""), {**chat(""), "choices": []}, {**chat(""), "choices": None}]
)
def test_crash_on_a_blank_answer_is_a_noop(provider, unpack, body):
    assert outcome(unpack, openai(provider.answer(200, body))).startswith("noop")


async def test_crash_in_an_async_chain_is_a_noop(provider):
    chain = openai(provider.answer(200, chat(None))).with_structured_output(Ticket)
    with pytest.raises(ValueError, match="parsed") as raised:
        await chain.ainvoke("Hi")
    assert outcome(raised.value) == "noop inference_text_output_empty"


def test_refused_structured_output_is_a_refusal(provider):
    model = openai(provider.answer(200, chat(None, refusal="No."))).with_structured_output(Ticket)
    assert outcome(model.invoke, "Hi") == "refused inference_refused"


def test_bug_beside_an_old_blank_message_is_a_bug(provider):
    model = openai(provider.answer(200, chat("Shelf")))

    def after(history):
        reply = model.invoke(history)
        return reply.content.split()[1]

    def before(history):
        return history[-1].content.split()[0]

    def bad_prompt(history):
        return model.invoke([*history, ChatMessage(role="user", content="Hi"), 7.5])

    for activity in (after, before, bad_prompt):
        assert outcome(activity, [AIMessage("")]) == "neutral application_error"


def test_no_embedding_is_a_noop(provider):
    url = provider.answer(200, {"object": "list", "data": [], "model": "m"})
    model = OpenAIEmbeddings(base_url=url, api_key="dummy", check_embedding_ctx_length=False)
    assert outcome(model.embed_query, "atlas").startswith("noop")
