"""`gate(..., provider=...)`: actions share what they learn of one provider."""

import asyncio

import pytest
from temporalio import activity

from tests.support.app import ask_model
from tests.support.operator_fixtures import Cli
from tests.support.waiting import until
from tripgate import Endpoint, Executor, Policy, Pool, fallbacks, gate, inference_activity, require_answer
from tripgate.testing import Reply

DOWN = Reply(503, {})


def actions_on(rig, **options):
    """The activity's argument names its action."""
    options = {"fallback": lambda action: f"fallback of {action}", "provider": rig.name, **options}

    @activity.defn(name="ask")
    @gate(rig.name, lambda action: action, **options)
    async def ask(action: str) -> str:
        return await ask_model(rig.model.base_url, action)

    return [ask]


async def until_provider(rig, state, worker=None, actions=("a", "b")):
    async def reached():
        for action in actions if worker else ():
            await worker.call(action)
        status = await rig.circuits.get(provider=rig.name)
        return status.state == state and status

    return await until(reached)


async def test_an_outage_is_learned_and_told_once_and_any_action_can_end_it(either_rig):
    rig, alerts = either_rig, []
    busy = await rig.worker(actions_on(rig), plugin=rig.plugin(on_alert=alerts.append))
    quiet = await rig.worker(actions_on(rig))
    rig.model.answer = DOWN
    await until_provider(rig, "open", busy)
    await rig.circuits.force_open(provider=rig.name)  # So that no probe is due while the test looks.
    rig.model.calls.clear()
    result = await quiet.call("never called before")
    assert (result.value, result.reason, rig.model.calls) == (
        "fallback of never called before",
        "circuit_open",
        [],
    )

    rig.model.answer = "Back."
    await rig.circuits.probe(provider=rig.name)
    await until_provider(rig, "closed", quiet, ["never called before"])
    await busy.until_call(lambda result: result.value == "Back.")
    await until(lambda: asyncio.sleep(0, len({alert.id for alert in alerts}) == 2))
    assert [(alert.provider, alert.state) for alert in alerts] == [(rig.name, "open"), (rig.name, "closed")]
    assert alerts[0].actions == [f"{rig.name}/a", f"{rig.name}/b"]
    assert [(await rig.status(action)).trips for action in "ab"] == [0, 0]


async def test_no_ops_stay_with_their_action(rig):
    rig.model.answer = lambda action: "" if action == "blank" else "Fine."
    worker = await rig.worker(actions_on(rig))
    await worker.calls(3, "blank")
    await rig.until_state("open", "blank")
    assert (await worker.call("other")).value == "Fine."
    assert (await rig.circuits.get(provider=rig.name)).calls.failed == 0


async def test_one_actions_errors_open_only_its_own_circuit_while_others_are_answered(rig):
    gone = Reply(404, {"error": {"message": "Gone", "code": "model_not_found"}})
    rig.model.answer = lambda action: gone if action == "retired" else "Fine."
    worker = await rig.worker(actions_on(rig))

    async def is_skipped():
        assert (await worker.call("other")).value == "Fine."
        return (await worker.calls(8, "retired"))[-1].skipped

    await until(is_skipped)
    await rig.until_state("open", "retired")
    assert (await rig.circuits.get(provider=rig.name)).trips == 0


async def test_an_operator_stops_and_starts_every_action_and_no_gates_name_collides(rig):
    worker = await rig.worker(actions_on(rig, fallback=fallbacks.constant("none")))
    await rig.circuits.force_open("provider", rig.name)
    assert not (await worker.call("a")).degraded
    await rig.circuits.force_open(provider=rig.name)
    await worker.until_call(lambda result: result.skipped)
    assert (await worker.call("b")).skipped
    both = [it.provider for it in await rig.circuits.list(tripped=True) if it.action == rig.name]
    assert both == [rig.name, None]
    assert [event.provider for event in await rig.circuits.events(provider=rig.name)] == [rig.name]
    assert [event.provider for event in await rig.circuits.events("provider", rig.name)] == [None]

    await rig.circuits.disable(rig.name, "hi")
    await worker.until_call(lambda result: not result.degraded)
    await rig.circuits.reset(provider=rig.name)
    await until(lambda: is_answered(worker, "b"))


async def is_answered(worker, action):
    return not (await worker.call(action)).degraded


async def test_it_covers_the_named_model_and_not_the_other(rig):
    rig.model.answer = lambda _: f"From {rig.model.calls[-1].request['model']}."
    backup = fallbacks.other_model("b", then=fallbacks.constant("none"))
    options = {"endpoint": Endpoint(rig.model.base_url, "a"), "fallback": backup, "provider": rig.name}
    worker = await rig.worker([inference_activity(rig.name, "ask", name="ask", **options)])
    await rig.circuits.force_open(provider=rig.name)
    assert (await worker.call()).value == "From b."


async def test_a_function_names_it_for_each_call_and_one_that_fails_names_none(rig, caplog):
    providers = {"covered": rig.name, "local": None, "odd": 1.5}
    worker = await rig.worker(actions_on(rig, provider=lambda action: providers[action]))
    await rig.circuits.force_open(provider=rig.name)
    assert [await is_answered(worker, each) for each in (*providers, "unknown")] == [False, True, True, True]
    assert "raised KeyError. Such calls have no provider" in caplog.text


async def test_shadow_mode_counts_what_it_would_skip(rig):
    worker = await rig.worker(actions_on(rig, shadow=True))
    await rig.circuits.force_open(provider=rig.name)
    assert await is_answered(worker, "a")

    async def counted():
        return (await rig.circuits.get(provider=rig.name)).calls.would_skip == 1

    await until(counted)


async def test_waiters_outlast_the_outage(rig):
    rig.model.answer = Reply(500, {})
    worker = await rig.worker(
        actions_on(rig, fallback=fallbacks.wait_for_recovery(), policy=Policy.adaptive())
    )
    waiting = [await worker.start_call(f"action {number}") for number in range(10)]
    await until_provider(rig, "open")
    rig.model.answer = "Back."
    assert {(await each.result()).value for each in waiting} == {"Back."}


async def test_the_workflows_that_it_affected_can_be_listed(rig):
    worker = await rig.worker(actions_on(rig))
    await rig.circuits.force_open(provider=rig.name)
    await (call := await worker.start_call("a")).result()

    async def found():
        affected = await rig.circuits.affected(provider=rig.name, query=f"TaskQueue = '{worker.queue}'")
        return [each.workflow_id for each in affected.workflows]

    assert await until(found) == [call.id]


async def test_an_action_points_to_its_providers_outage_and_claims_no_saving_for_it(rig, monkeypatch):
    async def lists_the_action():
        return any(status.actions for status in await rig.circuits.list())

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=fallbacks.constant("later"), provider=rig.name)
    async def ask(prompt: str) -> str:
        choice = {"message": {"role": "assistant", "content": ""}, "finish_reason": "stop"}
        return require_answer({"choices": [choice], "usage": {"prompt_tokens": 100, "completion_tokens": 0}})

    monkeypatch.setenv("TEMPORAL_ADDRESS", rig.address)
    monkeypatch.setenv("TRIPGATE_TASK_QUEUE", rig.task_queue)
    worker = await rig.worker([ask])
    await worker.call()
    await rig.until_status(lambda status: status.cost.per_skip.tokens == 100)
    await rig.circuits.force_open(provider=rig.name)
    worker = await rig.worker([ask])  # A new one, which cannot have missed the news.
    call = await worker.start_call()
    assert (await call.result()).skipped
    status = await rig.until_status(lambda status: status.calls.skipped)
    assert (status.state, status.cost.saved.tokens) == ("closed", 0)

    await until(lists_the_action)
    shown = await Cli()("show", rig.name, "ask")
    assert f"is closed. But provider {rig.name} is open, so calls to it get the fallback." in shown
    assert f"provider {rig.name} is open" in await Cli().hinted(shown, "Provider")
    affected = await rig.circuits.affected(rig.name, "ask", query=f"WorkflowId = '{call.id}'")
    assert [each.workflow_id for each in affected.workflows] == [call.id]
    await rig.circuits.reset(provider=rig.name)
    assert "closed, after an outage at" in await Cli()("show", rig.name, "ask")


def test_a_provider_that_cannot_work_is_refused_when_the_gate_is_made():
    with pytest.raises(ValueError, match="provider must have 1 to 500 characters"):
        gate("a", "b", fallback=str, provider="")
    with pytest.raises(TypeError, match="leave provider out"):
        gate("a", "b", fallback=str, provider="acme", pool=Pool([Executor("one")]))
    with pytest.raises(TypeError, match=r"the provider of .* must take its arguments"):
        gate("a", "b", fallback=lambda request: "", provider=lambda: "acme")(lambda request: "")


async def test_once_it_is_disabled_its_errors_count_against_each_action(rig):
    rig.model.answer = DOWN
    worker = await rig.worker(actions_on(rig))
    await rig.circuits.disable(provider=rig.name)
    await worker.calls(3, "a")
    await rig.until_status(lambda status: status.trips == 1, "a")
