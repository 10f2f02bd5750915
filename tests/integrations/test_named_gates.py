"""`TripgatePlugin(gates=...)` on plain activities."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from temporalio import activity
from temporalio.plugin import SimplePlugin
from temporalio.worker import Worker

from tests.support.app import gated_ask
from tripgate import Executor, Pool, TripgatePlugin, current_executor, fallbacks, gate


@activity.defn(name="vendor.echo")
async def echo(text: str) -> str:
    return text


@activity.defn(name="vendor.sync_echo")
def sync_echo(text: str) -> str:
    return text


@activity.defn(name="vendor.executor")
def executor_name(text: str) -> str:
    return current_executor().name


@activity.defn(name="other.echo")
async def other_echo(text: str) -> str:
    return text


def saying(rig, text, action="ask", **options):
    return gate(rig.name, action, fallback=fallbacks.constant(text), **options)


@pytest.mark.parametrize("order", [1, -1], ids=["tripgate-first", "tripgate-last"])
async def test_another_plugins_activities_are_gated(rig, order, caplog):
    gates = {
        "vendor.executor": saying(rig, "-", "pooled", pool=Pool([Executor("a")])),
        "vendor.*": saying(rig, "-"),
    }
    plugins = [rig.plugin(gates=gates), SimplePlugin("vendor", activities=[echo, sync_echo, executor_name])]
    with ThreadPoolExecutor(4) as threads:
        options = {"plugins": plugins[::order], "activity_executor": threads, "max_concurrent_activities": 4}
        worker = await rig.worker([other_echo], worker=options)
        assert (await worker.call("fine", activity="vendor.sync_echo")).value == "fine"
        assert (await worker.call(activity="vendor.executor")).value == "a"
        assert (await worker.call("", activity="other.echo")).value == ""
        for name, local in [("echo", False), ("echo", True), ("sync_echo", False)]:
            result = await worker.call("", activity=f"vendor.{name}", local=local)
            assert (result.value, result.degraded, result.skipped) == ("-", True, False)
        await rig.until_state("open")
        assert (await worker.call("fine", activity="vendor.echo", local=True)).skipped
        await worker.stop()
    assert "gates nothing" not in caplog.text


async def test_a_decorator_beats_a_name_which_beats_a_pattern(rig):
    gates = {"*": saying(rig, "pattern", "a"), "vendor.echo": saying(rig, "name", "b")}
    activities = [echo, other_echo, gated_ask(rig.model.base_url, rig.name)]
    worker = await rig.worker(activities, plugin=rig.plugin(gates=gates))
    rig.model.answer = ""
    values = [(await worker.call("", activity=name)).value for name in ("ask", "vendor.echo", "other.echo")]
    assert values == ["fallback for ", "name", "pattern"]


async def test_a_pattern_that_matches_nothing_is_reported_at_start_up(rig, caplog):
    worker = await rig.worker([echo], plugin=rig.plugin(gates={"vender.*": saying(rig, "-")}))
    await worker.call(activity="vendor.echo")
    (warning,) = [message for message in caplog.messages if "gates nothing" in message]
    assert "'vender.*'" in warning and "vendor.echo" in warning


@pytest.mark.parametrize("order", [1, -1], ids=["tripgate-first", "tripgate-last"])
async def test_a_fallback_that_does_not_fit_stops_the_worker(rig, order):
    gates = {"vendor.*": gate(rig.name, "ask", fallback=lambda: "-")}
    plugins = [rig.plugin(gates=gates), SimplePlugin("vendor", activities=[echo])][::order]
    with pytest.raises(TypeError, match=r"fallback of vendor.echo must take its arguments \(text\)"):
        async with Worker(rig.client, task_queue=rig.name, plugins=plugins):
            await asyncio.Future()


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        (["ask"], "must be a dict"),
        ({echo: gate("a", "b", fallback=str)}, "name or a pattern"),
        ({"ask": fallbacks.constant("-")}, r"must be a gate\(...\)"),
    ],
)
def test_bad_gates_are_refused(gates, message):
    with pytest.raises(TypeError, match=message):
        TripgatePlugin(gates=gates)
