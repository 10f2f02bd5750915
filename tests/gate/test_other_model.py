"""The fallback that runs the same request on another model."""

import inspect
from dataclasses import dataclass

import pytest
from pydantic import BaseModel
from temporalio import activity
from temporalio.exceptions import ApplicationError

from tripgate import Endpoint, Executor, Pool, TripgatePlugin, fallbacks, gate, inference_activity
from tripgate.activities.gate.own_activity import adapter_for
from tripgate.testing import Reply

LAST = fallbacks.constant("last")
BACKUP = fallbacks.other_model("b", then=LAST)


@dataclass(frozen=True, slots=True)
class Request:
    text: str
    model_id: str


class Body(BaseModel, frozen=True):
    model: str


@pytest.mark.parametrize(
    ("function", "arguments", "changed"),
    [
        (lambda text, model: 0, ["hi", "a"], ["hi", "b"]),
        (lambda text, heat=1, model="a": 0, ["hi"], ["hi", 1, "b"]),
        (lambda request: 0, [Request("hi", "a")], [Request("hi", "b")]),
        (lambda user, body: 0, ["u", Body(model="a")], ["u", Body(model="b")]),
        (lambda request: 0, [{"model_name": "a", "n": 1}], [{"model_name": "b", "n": 1}]),
    ],
)
def test_the_model_is_changed_in_a_copy_of_the_request(function, arguments, changed):
    adapter = adapter_for(list(inspect.signature(function).parameters.values()))
    assert adapter.with_model(arguments, "b") == changed
    assert adapter.model_of(arguments) == "a"


def test_what_cannot_work_is_refused():
    with pytest.raises(TypeError, match="later tier"):
        gate("a", "b", fallback=BACKUP, pool=Pool([Executor("x")]))
    with pytest.raises(TypeError, match="then must be"):
        fallbacks.other_model("b", then="text")
    with pytest.raises(ValueError, match="takes no action"):
        TripgatePlugin(models=gate("a", "b", fallback=LAST))


async def test_each_model_is_judged_behind_its_own_circuit(rig):
    asked, answers = [], {"a": "", "b": "from b"}

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=BACKUP)
    async def ask(text: str, model: str = "a") -> str:
        asked.append(model)
        return answers[model]

    member = await rig.worker([ask])
    results = await member.calls(4)
    assert {(result.value, result.degraded, result.model) for result in results} == {("from b", True, "b")}
    assert "".join(asked) == "abababb"

    answers["b"] = ""
    assert {(result.value, result.model) for result in await member.calls(4)} == {("last", None)}
    assert "".join(asked) == "abababb" + "bbb"
    await rig.until_state("open", "ask@b")


async def test_an_error_of_the_other_model_or_a_request_without_one_ends_with_the_last_fallback(rig, caplog):
    @activity.defn(name="ask")
    @gate(rig.name, fallback=BACKUP)
    async def ask(request: dict) -> str:
        if request.get("model") == "b":
            raise ApplicationError("Too long for b")
        return ""

    member = await rig.worker([ask])
    assert (await member.call({"model": "a"})).value == "last"
    await rig.until_status(lambda status: status.calls.failed == 1, "a")
    assert (await member.call({})).value == "last"
    assert "other_model() cannot serve ask" in caplog.text


async def test_a_retired_model_gives_way_in_the_first_attempt(rig):
    retired = Reply(404, {"error": {"code": "model_not_found", "message": "No such model"}})
    rig.model.answer = lambda _: "from b" if rig.model.calls[-1].request["model"] == "b" else retired
    endpoint = Endpoint(rig.model.base_url, "a")
    member = await rig.worker(
        [inference_activity(rig.name, "ask", name="ask", endpoint=endpoint, fallback=BACKUP)]
    )
    assert (await member.call(attempts=0)).value == "from b"
    assert [call.request["model"] for call in rig.model.calls] == ["a", "b"]
