"""Each recipe in the manual does what its page says."""

import asyncio
import re
from functools import partial

import pytest

from tests.support.app import ask_model
from tests.support.rig import ROOT
from tests.support.waiting import until
from tripgate.testing import Reply

PAGE = (ROOT / "docs" / "recipes.md").read_text()


@pytest.fixture
def recipe(rig, monkeypatch):
    """`await recipe(NAME)` gives a worker with that activity. The model is sent "MODEL: PROMPT"."""
    monkeypatch.setenv("TRIPGATE_POLICY", "adaptive")

    async def start(name):
        (block,) = [it for it in re.findall(r"```python\n(.*?)```", PAGE, re.S) if f"def {name}(" in it]
        block = re.sub(r'(@gate\(|provider=)"\w+"', rf"\1{rig.name!r}", block)
        names = {"ask": lambda model, prompt: ask_model(rig.model.base_url, f"{model}: {prompt}")}
        exec(block, names)
        worker = await rig.worker([names[name]])
        return partial(worker.call, activity=name, attempts=0)

    return start


async def test_chat_gives_a_rate_limit_two_attempts_and_then_asks_the_smaller_model(rig, recipe):
    call = await recipe("chat")
    rig.model.answer = lambda prompt: Reply(429, {}) if prompt.startswith("large") else "Briefly."
    assert (await call("hi", "large")).value == "Briefly."
    assert [each.prompt for each in rig.model.calls] == ["large: hi", "large: hi", "small: hi"]

    rig.model.answer = ""
    assert (await call("hi", "large")).value == "Please ask again later."


async def test_a_batch_gets_only_the_models_own_answers_through_an_outage(rig, recipe):
    call = await recipe("summarize")
    rig.model.answer = ""
    batch = asyncio.gather(*(call(f"document {number}") for number in range(8)))
    await rig.until_state("open", "summarize")
    rig.model.answer = "A summary."
    assert {(result.value, result.degraded) for result in await batch} == {("A summary.", False)}


async def test_a_tenant_who_keeps_failing_is_shut_out_alone(rig, recipe):
    call = await recipe("label")
    rig.model.answer = lambda prompt: "" if "odd" in prompt else "billing"
    assert (await call("good", "refund")).value == "billing"
    reasons = [(await call("bad", f"odd {number}")).reason for number in range(7)]
    assert reasons[-1] == "caller_failing"
    assert (await call("good", "refund")).value == "billing"
    assert (await rig.status("label")).state == "closed"


async def test_a_failing_canary_opens_its_own_circuit_and_costs_no_answer(rig, recipe):
    call = await recipe("draft")
    rig.model.answer = lambda prompt: "" if prompt.startswith("new") else "A draft."

    async def is_open():
        result = await call("brief", "new")
        assert (result.value, result.model) == ("A draft.", "large")
        return (await rig.status("new")).trips

    await until(is_open)
    assert not (await call("brief", "large")).degraded
    assert (await rig.status("large")).state == "closed"
