"""The manual's recipe with a real subscriber, and what `on_restart` and `starting_over` promise."""

import asyncio
import dataclasses
import re
import sys
import threading
import types
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from temporalio import activity
from temporalio.testing import ActivityEnvironment
from temporalio.worker import UnsandboxedWorkflowRunner

from tests.support.rig import ROOT
from tests.support.waiting import until
from tripgate import Executor, Policy, Pool, fallbacks, gate, starting_over
from tripgate.testing import Reply

WHOLE, HALF, SORRY = "A whole answer, in pieces.", "Half an ans", "Please ask again later."


def chunk(text, reason=None):
    choice = {"index": 0, "delta": {"content": text}, "finish_reason": reason}
    return {"id": "c", "object": "chat.completion.chunk", "created": 1, "model": "m", "choices": [choice]}


def dying():
    return Reply(200, iter([chunk(HALF[:4]), chunk(HALF[4:])]))


@pytest.fixture
def chat(rig, monkeypatch):
    """`await chat()` runs the recipe's workflow, and gives its result with all that a listener showed."""
    monkeypatch.setenv("OPENAI_BASE_URL", rig.model.base_url)
    monkeypatch.setenv("OPENAI_API_KEY", "scripted")

    async def chat(seconds=60):
        source = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "streams.md").read_text(), re.S)[1]
        page = types.ModuleType(f"recipe_{uuid.uuid4().hex}")
        monkeypatch.setitem(sys.modules, page.__name__, page)
        exec(
            source.replace('"support"', repr(rig.name)).replace("seconds=60", f"seconds={seconds}"),
            vars(page),
        )
        options = {"workflows": [page.Chat], "workflow_runner": UnsandboxedWorkflowRunner()}
        worker = await rig.worker([page.chat], worker=options)
        handle = await worker.client.start_workflow(
            page.Chat.run,
            "Hello",
            id=uuid.uuid4().hex,
            task_queue=worker.queue,
            task_timeout=timedelta(seconds=60),
        )
        shown = [text async for text in page.listen(worker.client, handle.id)]
        return await handle.result(), shown

    return chat


@pytest.mark.parametrize(
    ("script", "answer"),
    [
        ([dying, lambda: WHOLE], WHOLE),
        ([dying, dying, dying, lambda: WHOLE], WHOLE),
        ([dying] * 4, SORRY),
    ],
    ids=["a retry", "another model", "the fallback"],
)
async def test_a_stream_that_dies_halfway_ends_as_one_whole_answer(rig, chat, script, answer):
    rig.model.answer = lambda _: script[len(rig.model.calls) - 1]()
    result, shown = await chat()
    assert (result, shown[-1], len(rig.model.calls)) == (answer, answer, len(script))
    assert HALF in shown
    assert all(HALF.startswith(text) or answer.startswith(text) for text in shown)


async def test_listeners_get_the_fallback_of_an_open_circuit(rig, chat):
    await rig.worker()  # To run the circuits.
    for action in ("chat", "chat@gpt-5-mini"):
        await rig.circuits.force_open(rig.name, action)
    assert await chat() == (SORRY, [SORRY])


async def test_an_attempt_that_timed_out_and_streams_on_is_not_shown(rig, chat):
    has_restarted, has_streamed_on = threading.Event(), threading.Event()

    def late():
        yield chunk(HALF)
        has_restarted.wait(30)
        yield chunk("wer, too late.", "stop")
        has_streamed_on.set()

    def second():
        yield chunk(WHOLE[:5])
        has_restarted.set()
        has_streamed_on.wait(30)
        yield chunk(WHOLE[5:], "stop")

    rig.model.answer = lambda _: Reply(200, late() if len(rig.model.calls) == 1 else second())
    result, shown = await chat(seconds=3)
    assert result == shown[-1] == WHOLE
    assert not any("too late" in text for text in shown)


def asking(rig, seen, *, is_sync=False, **options):
    def ask(prompt: str, model: str = "first") -> str:
        seen.append((model, starting_over()))
        return ""

    async def ask_async(prompt: str, model: str = "first") -> str:
        return ask(prompt, model)

    options = {"fallback": fallbacks.constant(SORRY), "policy": Policy(threshold=9), **options}
    return activity.defn(name="ask")(gate(rig.name, "ask", **options)(ask if is_sync else ask_async))


@pytest.mark.parametrize("is_sync", [False, True], ids=["async", "sync"])
async def test_an_activity_and_its_listeners_learn_of_each_new_start_in_order(rig, is_sync):
    seen, backup = [], fallbacks.other_model("second", then=fallbacks.constant(SORRY))
    options = {"fallback": backup, "on_noop": "retry", "on_restart": lambda *told: seen.append(told)}
    threads = {"activity_executor": rig.stack.enter_context(ThreadPoolExecutor(100))}
    worker = await rig.worker([asking(rig, seen, is_sync=is_sync, **options)], worker=threads)
    await worker.call("hi")
    assert seen == [("first", False), (None, "hi"), ("second", True), (SORRY, "hi")]
    seen.clear()
    await worker.call("hi", attempts=2)
    assert seen[:3] == [("first", False), (None, "hi"), ("first", True)]


async def test_a_pools_backup_starts_over(rig):
    seen = []
    worker = await rig.worker([asking(rig, seen, pool=Pool([Executor("a"), Executor("b")]))])
    await worker.call("hi")
    assert [again for _, again in seen] == [False, True]


@pytest.mark.parametrize("trouble", ["raises", "hangs"])
async def test_a_listener_in_trouble_costs_no_answer(rig, caplog, trouble):
    async def tell(answer, *_):
        if trouble == "raises":
            raise OSError(answer)
        await asyncio.Event().wait()

    worker = await rig.worker([asking(rig, [], on_restart=tell)])
    assert (await worker.call("hi", timeout=4)).value == SORRY
    await until(lambda: "on_restart ended in" in caplog.text)
    assert SORRY not in caplog.text


def test_with_no_gate_only_a_retry_starts_over():
    environment = ActivityEnvironment()
    first = environment.run(starting_over)
    environment.info = dataclasses.replace(environment.info, attempt=2)
    assert (starting_over(), first, environment.run(starting_over)) == (False, False, True)


def test_an_on_restart_that_does_not_fit_is_refused_at_once():
    with pytest.raises(TypeError, match="on_restart must be a function"):
        gate("a", "b", fallback=fallbacks.constant(""), on_restart="answer")
    with pytest.raises(TypeError, match=r"on_restart of .* must take its arguments \(answer, prompt\)"):
        gate("a", "b", fallback=fallbacks.constant(""), on_restart=lambda answer: None)(lambda prompt: "")
