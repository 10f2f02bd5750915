"""The private names of Temporal's SDK that Tripgate uses. When a release drops one, its test says which."""

import ast
import asyncio
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import temporalio
from temporalio import activity
from temporalio.worker import Worker

from tests.support.imports import LAYERS, imports_of, trees_in
from tripgate import TripgatePlugin
from tripgate.activities import sdk_internals
from tripgate.activities.sdk_internals import Definition, definition_of, mark_stopped


@activity.defn(name="count")
async def count_words(text: str) -> int:
    return len(text.split())


def test_definition_gives_an_activitys_name_and_types():
    assert activity._Definition.from_callable(count_words)
    assert definition_of(count_words) == Definition("count", [str], int)


async def test_shutdown_complete_event_is_what_a_shutdown_waits_for(client):
    worker = Worker(client, task_queue="sdk-internals", activities=[count_words], build_id="tests")
    async with worker:
        assert not worker._shutdown_complete_event.is_set()
        mark_stopped(worker)
        assert worker.is_shutdown
        worker._shutdown_complete_event.clear()


def without(name):
    return SimpleNamespace(**{each: value for each, value in vars(activity).items() if each != name})


async def test_without_definition_no_worker_can_be_made_and_the_error_says_why(rig, monkeypatch):
    monkeypatch.setattr(sdk_internals, "activity", without("_Definition"))
    with pytest.raises(RuntimeError, match=r"has no activity\._Definition.*install an earlier temporalio"):
        await rig.worker()


async def test_without_context_calls_are_gated_as_before(rig, monkeypatch):
    monkeypatch.setattr(sdk_internals, "activity", without("_Context"))
    sdk_internals.cancel_thread()
    worker, rig.model.answer = await rig.worker(), ""
    assert (await worker.call()).value == "fallback for hi"


async def test_without_the_shutdown_event_a_failed_start_still_raises(client, monkeypatch):
    def fail(plugin, worker, named):
        del worker._shutdown_complete_event
        raise LookupError("at start-up")

    monkeypatch.setattr(TripgatePlugin, "_warn", fail)
    plugin = TripgatePlugin(task_queue="sdk-internals-circuits", run_circuits=False, langfuse=False)
    with pytest.raises(LookupError, match="at start-up"):
        async with Worker(client, task_queue="sdk-internals", activities=[count_words], plugins=[plugin]):
            await asyncio.Event().wait()


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_names(tree):
    """Those imported from the SDK, and those reached on any object but `self`: its type cannot be told here."""
    for name, _ in imports_of(tree):
        if name.startswith("temporalio."):
            yield from filter(is_private, name.split("."))
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                pass
            case ast.Attribute(attr=name) if is_private(name):
                yield name
            case ast.Call(
                func=ast.Name(id="getattr" | "setattr" | "hasattr"), args=[_, ast.Constant(value=name), *_]
            ) if is_private(name):
                yield name


def test_no_other_file_uses_a_private_name_of_the_sdk():
    sdk = "".join(path.read_text("utf-8") for path in Path(temporalio.__file__).parent.rglob("*.py"))
    words = set(re.findall(r"\b_\w+", sdk))
    used = {}
    for layer in LAYERS:
        for file, tree in trees_in(layer).items():
            if (names := set(private_names(tree)) & words) and (names := names - defined_in(tree)):
                used[f"{layer}/{file}"] = names
    assert used == {
        "activities/sdk_internals.py": {"_Context", "_Definition", "_shutdown_complete_event"},
        "activities/telemetry/langfuse_client.py": {"_lock"},  # Langfuse's, which Temporal has one of too.
        "activities/gate/spares.py": {"_max_workers"},  # The standard library's, likewise.
    }


def defined_in(tree):
    """A class may reach into another object of its own kind."""
    return {
        node.name if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) else node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        or (
            isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and ast.unparse(node.value) == "self"
        )
    }
