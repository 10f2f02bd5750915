import asyncio
import json
import os
import sys
from collections import Counter

import pytest

from tests.support.rig import ROOT
from tests.support.waiting import until
from tests.telemetry.decoding import log_events, points, spans
from tripgate.circuits.events import CLOSED, HALF_OPEN, OPENED, SKIPPED_CALL

FIELDS = {"id", "component", "action", "reason", "failureCounts", "windowMs", "cooldownMs"}


def check_events(events, seen):
    assert [name for name, _ in events if name != SKIPPED_CALL] == [OPENED, HALF_OPEN, CLOSED]
    assert all(fields.keys() >= FIELDS for _, fields in events)
    assert len({fields["id"] for _, fields in events}) == len(events)
    assert json.loads(dict(events)[OPENED]["failureCounts"]) == {"inference_text_output_empty": 3}
    counts = [fields["count"] for name, fields in events if name == SKIPPED_CALL]
    assert len(counts) < sum(counts) == seen.skipped


def check_calls(calls, seen):
    facts = Counter(
        (span.attributes["tripgate.state"], span.attributes["tripgate.verdict"]) for span in calls
    )
    assert (facts["closed", "usable"], facts["closed", "noop"], facts["half-open", "usable"]) == (1, 3, 1)
    assert facts["open", "skipped"] >= 6 and len(calls) == seen.calls


def span_events(receiver):
    return [event for span in spans(receiver) for event in span.events if event[0].startswith("inference.")]


@pytest.mark.slow
async def test_all_three_signals_beside_temporals_plugin_under_replay(rig, application, receiver):
    env = {"OTEL_EXPORTER_OTLP_ENDPOINT": receiver.url}
    seen = await application("everything", "temporal_plugin", "replaying", env=env)
    assert "Telemetry failed" not in seen.errors

    check_events(log_events(receiver), seen)
    assert span_events(receiver) == log_events(receiver)
    check_calls([span for span in spans(receiver) if span.name == "RunActivity:ask"], seen)
    assert not [span for span in spans(receiver) if span.name == "tripgate.call"]

    outcomes = Counter()
    for value, labels in points(receiver, "tripgate.calls"):
        outcomes[labels["component"], labels["outcome"]] += value
    assert outcomes == {(rig.name, "good"): 2, (rig.name, "failed"): 3, (rig.name, "skipped"): seen.skipped}
    assert [value for value, _ in points(receiver, "tripgate.skips")] == [seen.skipped]
    transitions = {labels["state"]: value for value, labels in points(receiver, "tripgate.transitions")}
    assert transitions == {"open": 1, "half-open": 1, "closed": 1}

    wasted, saved = (
        {labels["gen_ai.token.type"]: value for value, labels in points(receiver, f"tripgate.tokens.{name}")}
        for name in ("wasted", "saved")
    )
    assert wasted == {"input": 300, "output": 60}
    assert saved == {"input": 100 * seen.skipped, "output": 20 * seen.skipped}
    no_ops = [span.trace for span in spans(receiver) if span.attributes.get("tripgate.verdict") == "noop"]
    assert [failure.trace_id for failure in (await rig.status()).recent_failures] == no_ops


@pytest.mark.slow
async def test_an_application_with_only_tracing_gets_events_from_a_circuit_run_elsewhere(
    rig, application, receiver
):
    await rig.worker()
    seen = await application("tracing", run_circuits=False)
    check_events(span_events(receiver), seen)
    check_calls([span for span in spans(receiver) if span.name == "tripgate.call"], seen)
    assert all("Proxy" in name for name in seen.providers[1:])


@pytest.mark.slow
async def test_with_nobody_listening_nothing_heavy_is_loaded_or_sent(application, receiver):
    seen = await application(env={"LANGFUSE_PUBLIC_KEY": "", "LANGFUSE_SECRET_KEY": ""})
    assert {"langfuse", "httpx", "opentelemetry.sdk.trace", "openai"}.isdisjoint(seen.modules)
    assert all("Proxy" in name for name in seen.providers)
    assert receiver.posts == []
    assert "is open" in seen.errors


@pytest.mark.slow
async def test_the_standalone_worker_exports_and_alerts_as_the_environment_says(rig, receiver):
    env = {
        "TEMPORAL_ADDRESS": rig.address,
        "TRIPGATE_TASK_QUEUE": rig.task_queue,
        "TRIPGATE_REDIS_URL": rig.redis_url,
        "TRIPGATE_ALERT_WEBHOOK_URL": f"{receiver.url}/hook",
        "OTEL_EXPORTER_OTLP_ENDPOINT": receiver.url,
        "OTEL_EXPORTER_OTLP_HEADERS": "x-team=ml",
        "OTEL_BLRP_SCHEDULE_DELAY": "50",
    }
    standalone = await asyncio.create_subprocess_exec(
        sys.executable, ROOT / "worker.py", env=os.environ | env, stdout=asyncio.subprocess.PIPE
    )
    try:
        worker = await rig.worker(plugin=rig.plugin(run_circuits=False))
        assert b"Running circuits" in await standalone.stdout.readline()
        await rig.trip(worker)
        await until(lambda: receiver.to("/hook") and log_events(receiver))
    finally:
        standalone.terminate()
        await standalone.wait()

    assert [name for name, _ in log_events(receiver)] == [OPENED]
    (span,) = spans(receiver)
    assert (span.events[0][0], span.resource["service.name"]) == (OPENED, "tripgate")
    assert [value for value, _ in points(receiver, "tripgate.transitions")] == [1]
    assert receiver.to("/v1/logs")[0].headers["x-team"] == "ml"
