"""A text fallback for an activity that returns a provider's response."""

from importlib import import_module

from temporalio import activity
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter

from tripgate import Policy, fallbacks, gate, judge
from tripgate.activities.gate.sdk_responses import as_declared

SORRY = "Please ask again later."
# Imported by name, so that only the test process that runs these tests pays for the SDKs.
READERS = {
    "openai.types.chat.ChatCompletion": lambda it: it.choices[0].message.content,
    "openai.types.responses.Response": lambda it: it.output_text,
    "anthropic.types.Message": lambda it: it.content[0].text,
    "anthropic.types.beta.BetaMessage": lambda it: it.content[0].text,
    "google.genai.types.GenerateContentResponse": lambda it: it.text,
}


def type_named(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


async def serving(rig, *activities):
    client = await Client.connect(rig.address, data_converter=pydantic_data_converter)
    return await rig.worker(list(activities), client=client)


async def test_a_text_arrives_in_each_sdks_own_response(rig, caplog):
    def returning(path):
        async def ask(prompt):
            return None

        ask.__annotations__ = {"prompt": str, "return": type_named(path) | None}
        return activity.defn(name=path)(gate(rig.name, path, fallback=fallbacks.constant(SORRY))(ask))

    worker = await serving(rig, *map(returning, READERS))
    for path, read in READERS.items():
        response = type_named(path).model_validate((await worker.call(activity=path)).value)
        assert read(response) == judge(response).value == SORRY
    assert "The fallback of" not in caplog.text


async def test_a_chain_of_responses_can_go_on_from_the_fallback(rig):
    response_type = type_named("openai.types.responses.Response")

    async def ask(prompt, previous_response_id):
        if prompt == "down":
            raise TimeoutError
        return as_declared("", response_type).model_copy(update={"id": "resp_blank"})

    ask.__annotations__ = {"prompt": str, "previous_response_id": str | None, "return": response_type}
    gated = gate(rig.name, "ask", fallback=fallbacks.constant(SORRY), policy=Policy(threshold=9))(ask)
    worker = await serving(rig, activity.defn(gated))
    calls = [("blank", "resp_1"), ("down", "resp_1"), ("down", None)]
    assert [(await worker.call(*call)).value["id"] for call in calls] == ["resp_blank", "resp_1", ""]


def test_a_text_stays_a_text_where_it_may_be_one_or_cannot_fill_the_type():
    completion, parsed = (type_named(f"openai.types.chat.{it}ChatCompletion") for it in ("", "Parsed"))
    assert [as_declared(SORRY, returns) for returns in (completion | str, parsed, dict, None)] == [SORRY] * 4
