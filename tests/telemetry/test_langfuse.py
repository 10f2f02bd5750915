"""The real Langfuse SDK, posting to a receiver on loopback."""

import base64
import inspect

import pytest

from tests.telemetry.decoding import LANGFUSE_TRACES, scores, spans
from tripgate.circuits.events import CLOSED, HALF_OPEN, OPENED, SKIPPED_CALL

KEYS = {"LANGFUSE_PUBLIC_KEY": "pk-test", "LANGFUSE_SECRET_KEY": "sk-test"}


def named(receiver, name):
    return [span for span in spans(receiver, LANGFUSE_TRACES) if span.name == name]


def fact(span, name):
    """Langfuse 5 quotes texts as JSON, and earlier versions do not."""
    return str(span.attributes[f"langfuse.observation.metadata.{name}"]).strip('"')


def check_whole_story(receiver, seen, complaints=0):
    assert seen.errors.count("Telemetry failed") == complaints
    assert len(named(receiver, "tripgate.verdict")) == seen.calls
    assert [len(named(receiver, name)) for name in (OPENED, HALF_OPEN, CLOSED)] == [1, 1, 1]
    assert [(score["name"], score["value"]) for score in scores(receiver)] == [
        ("tripgate.noop", value) for value in (0, 1, 1, 1, 0)
    ]


def check_on_the_applications_traces(receiver):
    generations = named(receiver, "ask-model")
    verdict_traces = [span.trace for span in named(receiver, "tripgate.verdict")]
    assert [verdict_traces.count(span.trace) for span in generations] == [1] * 5
    assert [score["traceId"] for score in scores(receiver)] == [span.trace for span in generations]
    return generations


@pytest.mark.slow
async def test_keys_alone_are_enough_and_take_no_global_provider(rig, application, receiver):
    seen = await application(env={**KEYS, "OTEL_EXPORTER_OTLP_HEADERS": "x-collector-key=secret"})
    check_whole_story(receiver, seen)
    verdicts = [(fact(span, "state"), fact(span, "verdict")) for span in named(receiver, "tripgate.verdict")]
    assert verdicts[:5] == [("closed", "usable"), *[("closed", "noop")] * 3, ("open", "skipped")]
    assert fact(named(receiver, OPENED)[0], "component") == rig.name
    assert sum(int(fact(span, "count")) for span in named(receiver, SKIPPED_CALL)) == seen.skipped
    assert all("Proxy" in name for name in seen.providers)
    assert not any(post.headers.get("x-collector-key") for post in receiver.posts)


@pytest.mark.slow
async def test_verdicts_join_the_traces_that_observe_starts(application, receiver):
    seen = await application("observed", env=KEYS)
    check_whole_story(receiver, seen)
    generations = check_on_the_applications_traces(receiver)
    # The first call makes the application's client, too late for its generation to be seen.
    assert [score["observationId"] for score in scores(receiver)][1:] == [span.id for span in generations[1:]]
    assert not any(span.parent for span in generations[1:])


@pytest.mark.slow
async def test_the_applications_client_is_used_beside_temporals_plugin(application, receiver):
    seen = await application("tracing", "temporal_plugin", "masking_client", "observed", env=KEYS)
    check_whole_story(receiver, seen)
    generations = check_on_the_applications_traces(receiver)
    runs = {span.trace for span in spans(receiver) if span.name == "RunActivity:ask"}
    assert {span.trace for span in generations} <= runs
    (opened,) = named(receiver, OPENED)
    assert opened.attributes["langfuse.observation.metadata"].strip('"') == "masked"


@pytest.mark.slow
async def test_a_client_that_is_passed_wins_and_outlives_a_broken_tracer(application, receiver):
    seen = await application("broken_tracing", "passing_client", env=KEYS)
    check_whole_story(receiver, seen, complaints=1)
    expected = f"Basic {base64.b64encode(b'pk-passed:sk-passed').decode()}"
    assert {post.headers["authorization"] for post in receiver.posts} == {expected}


async def test_false_turns_it_off(rig, receiver, monkeypatch):
    for name, value in {**KEYS, "LANGFUSE_BASE_URL": receiver.url}.items():
        monkeypatch.setenv(name, value)
    worker = await rig.worker(plugin=rig.plugin(langfuse=False))
    await rig.trip(worker)
    await worker.stop()
    assert receiver.posts == []


@pytest.mark.slow
async def test_a_verdict_and_its_score_are_in_the_environment_of_their_observation(application, receiver):
    from langfuse import propagate_attributes

    if "environment" not in inspect.signature(propagate_attributes).parameters:
        pytest.skip("In this version of Langfuse, a request cannot have an environment of its own")
    await application("masking_client", "observed", "staging", env=KEYS)
    verdicts = {span.id: span for span in named(receiver, "tripgate.verdict")}
    generations = {span.id for span in named(receiver, "ask-model")}
    assert [score["environment"] for score in scores(receiver)] == ["staging"] * 5
    assert {
        it.attributes["langfuse.environment"] for it in verdicts.values() if it.parent in generations
    } == {"staging"}
