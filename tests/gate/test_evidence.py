"""What a circuit shows of its failures, and of what they cost."""

import logging

import httpx
import pytest
from temporalio import activity

from tests.support.waiting import until
from tripgate import Policy, TripgatePlugin, gate, require_answer
from tripgate.activities.alerts.webhook import slack_text
from tripgate.activities.gate.prices import Prices
from tripgate.circuits.cost import Cost, Usage
from tripgate.circuits.failures import FailureDetails
from tripgate.circuits.judging.receipts import Receipt, receipt_of
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status
from tripgate.circuits.status_wording import calls_saved, tokens_saved, tokens_wasted
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import OutcomeBuffer, ReportEnvelope, Totals
from tripgate.cli.display import print_list, print_status

PRICES = {"house-*": (1000, 2000)}


def completion(text):
    choice = {"message": {"role": "assistant", "content": text}, "finish_reason": "stop"}
    return {"model": "house-1", "choices": [choice], "usage": {"prompt_tokens": 100, "completion_tokens": 20}}


def asking(rig, **options):
    """The prompt says how the activity treats its response."""

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=lambda prompt: "fallback", **options)
    async def ask(prompt: str) -> str:
        if prompt == "secret 503":
            request = httpx.Request("POST", "http://model.invalid/v1/chat/completions")
            httpx.Response(503, request=request, json={"error": {"message": "secret"}}).raise_for_status()
        if prompt == "hidden":
            return ""
        if prompt == "require":
            return require_answer(completion(""))["choices"][0]["message"]["content"]
        response = completion({"good": "Fine.", "crash": None}.get(prompt, ""))
        return response["choices"][0]["message"]["content"].strip()

    return [ask]


async def test_a_trip_names_its_failures_and_its_recovery_says_what_it_saved(rig, caplog, capsys):
    alerts = []
    worker = await rig.worker(asking(rig), plugin=rig.plugin(prices=PRICES, on_alert=alerts.append))
    handles = []
    for prompt in ("text", "crash", "require"):
        handles.append(await worker.start_call(prompt))
        await handles[-1].result()
    status = await rig.until_state("open")
    shown = [(it.workflow_id, it.run_id, it.model, it.usage.tokens) for it in status.recent_failures]
    assert shown == [(handle.id, handle.first_execution_run_id, "house-1", 120) for handle in handles]
    assert status.cost.wasted == Usage(300, 60, pytest.approx(0.42))

    await worker.calls(4, "good")
    await rig.circuits.probe(rig.name, "ask")
    await until(lambda: answered(worker))
    status = await rig.until_state("closed")
    skipped, outage = status.calls.skipped, status.last_outage
    assert skipped >= 4
    assert (outage.skipped, outage.saved.tokens, outage.reason) == (
        skipped,
        120 * skipped,
        "3 failures in a row",
    )
    assert status.cost.saved == outage.saved

    await until(lambda: len(alerts) == 2)
    assert handles[0].id in slack_text(alerts[0])
    assert alerts[0].to_json()["outage"]["failures"][-1]["workflowId"] == handles[-1].id
    assert f"saving an estimated {120 * skipped:,} tokens ($" in slack_text(alerts[1])
    print_status(status), print_list([status])
    printed = capsys.readouterr().out
    assert all(
        text in printed for text in (handles[0].id, "360 tokens ($0.42)", "Last outage", "an estimate")
    )
    lines = [
        it.getMessage()
        for it in caplog.records
        if "This worker" in it.getMessage() and it.levelno >= logging.WARNING
    ]
    assert lines == [
        f"This worker starts skipping calls to {rig.key}: '3 failures in a row'",
        f"This worker stops skipping calls to {rig.key}, after {skipped}",
    ]


async def answered(worker):
    return not (await worker.call("good")).degraded


async def test_ids_can_be_left_out_and_a_providers_words_always_are(rig):
    worker = await rig.worker(asking(rig, policy=Policy(2, cooldown=60)), plugin=rig.plugin(record_ids=False))
    handles = [await worker.start_call(prompt) for prompt in ("secret 503", "hidden")]
    status = await rig.until_state("open")
    assert {(it.http_status, it.usage, it.workflow_id, it.run_id) for it in status.recent_failures} == {
        (503, Usage(), None, None),
        (None, None, None, None),
    }
    assert tokens_wasted(status).startswith("1 no-op showed no usage")
    stored = b"".join(event.SerializeToString() for event in (await rig.handle.fetch_history()).events)
    assert not any(text.encode() in stored for text in ("secret", *(handle.id for handle in handles)))


def test_shadow_mode_is_not_told_to_add_what_would_change_its_results():
    status = Status("a", "b", shadow=True, cost=Cost(unmetered=1))
    assert tokens_wasted(status).endswith("call require_answer on it once you switch on")


def test_reasons_from_before_switching_on_are_marked(capsys):
    calls = Totals(total=49, degraded=1, would_degrade=12)
    for shadow in (True, False):
        print_status(Status("a", "b", shadow=shadow, calls=calls, fallbacks={"refused": 13}))
        assert ("13 refused (12 of these in shadow mode" in capsys.readouterr().out) is not shadow


async def test_shadow_mode_reports_what_skipping_would_have_saved_and_lost(rig):
    worker = await rig.worker(asking(rig, shadow=True))
    await worker.calls(3, "text")
    await rig.until_state("open")
    await worker.calls(2, "text")
    await worker.call("good")
    status = await rig.until_status(lambda status: status.calls.would_skip == 3)
    assert calls_saved(status) == "0; shadow mode would have skipped 3, of which 1 got a good answer"
    assert (tokens_wasted(status), tokens_saved(status)) == (
        "600 tokens",
        "shadow mode would have saved 240 tokens",
    )


@pytest.mark.parametrize(
    ("response", "receipt"),
    [
        (completion(""), Receipt("house-1", 100, 20)),
        (
            {"usage": {"input_tokens": 5, "cache_read_input_tokens": 90, "output_tokens": 2}},
            Receipt(None, 95, 2, 90),
        ),
        (
            {"modelVersion": "g", "usageMetadata": {"promptTokenCount": 7, "thoughtsTokenCount": 50}},
            Receipt("g", 7, 50),
        ),
        (
            [
                {"message": {"model": "c", "usage": {"input_tokens": 9, "output_tokens": 1}}},
                *[{}] * 99,
                {"usage": {"output_tokens": 4}},
            ],
            Receipt("c", 9, 4),
        ),
        ({"kwargs": {"usage_metadata": {"input_tokens": 3, "output_tokens": 1}}}, Receipt(None, 3, 1)),
        (
            {"model": "llama", "prompt_eval_count": 6, "eval_count": 0},
            Receipt("llama", 6, 0, has_list_price=False),
        ),
        (
            {"model": "words of an answer", "usage": {"prompt_tokens": -1, "completion_tokens": 1e30}},
            Receipt(),
        ),
        ("", Receipt()),
    ],
)
def test_usage_is_read_from_any_providers_response(response, receipt):
    assert receipt_of(response) == receipt


def test_a_response_that_holds_itself_is_read_once_over():
    response = completion("")
    response["response"] = [response] * 50
    assert receipt_of(response).input_tokens == 100


def test_a_given_price_comes_before_the_list_and_an_unknown_model_has_none():
    prices = Prices({"gpt-4o-mini": (1, 1)})
    prices.load()
    cost = {
        name: prices.usage_of(Receipt(name, 10**6, 0)).usd
        for name in ("gpt-4o-mini", "openai/gpt-4o", "mine")
    }
    assert cost == {"gpt-4o-mini": 1, "openai/gpt-4o": 2.5, "mine": None}


@pytest.mark.parametrize("price", [1, (1,), ("1", 2), (-1, 2), (float("nan"), 1)])
def test_a_bad_price_is_refused_by_name(price):
    with pytest.raises(ValueError, match="the price of 'm' must be two numbers"):
        TripgatePlugin(prices={"m": price})


def test_an_outage_keeps_its_first_failures_and_its_own_waste():
    record = CircuitRecord.new(CircuitKey("a", "b"), 0)
    record.begin_run(as_first_released=False)
    for at in range(1, 13):
        buffer = OutcomeBuffer()
        if at == 2:
            buffer.good(at, 900)
        else:
            buffer.note(Cost(wasted=Usage(10)), FailureDetails(at, "empty", usage=Usage(10)))
            buffer.failed(at, "empty", "")
        record.receive(
            at, [ReportEnvelope("w", at, 1, Policy(10), [buffer.report(at, 0, 900)], task_queue="q")]
        )
    record.decide(12)
    outage = record.view().status.last_outage
    assert ([failure.at for failure in outage.failures], outage.wasted) == ([3, 4, 5, 11, 12], Usage(100))
