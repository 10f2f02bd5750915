"""The webhook and the callback, one delivery at a time."""

import asyncio
import dataclasses
import logging
import socket
import threading
from datetime import timedelta

import pytest
from temporalio.exceptions import ApplicationError

from tests.support.waiting import until
from tripgate import Event, TripgatePlugin
from tripgate.activities.alerts.callback import MAX_AT_ONCE, Callback
from tripgate.activities.alerts.webhook import Webhook, slack_text
from tripgate.circuits.events import OPENED

EVENT = Event(OPENED, "id", 0, "recall", "rewrite", "open", "closed", "3 failures", 900_000, 1_800_000)


async def failure_of(delivery):
    with pytest.raises(ApplicationError) as raised:
        await delivery
    assert not raised.value.non_retryable and raised.value.__context__ is None
    return raised.value


async def test_the_url_is_used_whole_and_logged_nowhere(receiver, caplog):
    caplog.set_level(logging.DEBUG)
    await Webhook(receiver.url.replace("//", "//ada:pw@") + "/secret?token=secret")(EVENT)
    (post,) = receiver.posts
    assert (post.path, post.headers["authorization"]) == ("/secret?token=secret", "Basic YWRhOnB3")
    assert "secret" not in caplog.text


@pytest.mark.parametrize(
    ("answer", "delay"),
    [
        (500, None),
        ((302, {"Location": "/elsewhere"}), None),
        ((429, {"Retry-After": "7"}), timedelta(seconds=7)),
        ((429, {"Retry-After": "9" * 400}), timedelta(minutes=5)),
        ((429, {"Retry-After": "soon"}), None),
    ],
)
async def test_anything_but_success_is_tried_again(receiver, answer, delay):
    receiver.answer = lambda post: answer
    assert (await failure_of(Webhook(receiver.url)(EVENT))).next_retry_delay == delay
    assert len(receiver.posts) == 1


async def test_a_dead_or_frozen_webhook_is_named_as_such(receiver):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        webhook = Webhook(f"http://127.0.0.1:{unheard.getsockname()[1]}/secret")
        assert "could not be reached" in (await failure_of(webhook(EVENT))).message
    receiver.freeze()
    assert "did not answer" in (await failure_of(Webhook(receiver.url, seconds=0.05)(EVENT))).message


def test_names_stay_text_in_slack():
    assert slack_text(EVENT) == (
        "Circuit `recall/rewrite` opened: `3 failures`. Calls get the fallback until a probe in 30m."
    )
    text = slack_text(dataclasses.replace(EVENT, component="`<!channel>\n", by="<@U1>", cooldown_ms=None))
    assert not set("<>\n") & set(text)
    assert text.count("`") == 6 and text.endswith("until it is reset.")


async def test_a_callback_that_raises_is_tried_again_without_its_message(caplog):
    errors = [ValueError("the-secret")]

    def page(event):
        if errors:
            raise errors.pop()

    callback = Callback(page)
    assert (await failure_of(callback(EVENT))).message == "The alert callback raised ValueError"
    await callback(EVENT)
    assert "in page" in caplog.text and "the-secret" not in caplog.text


async def test_a_slow_sync_callback_is_not_started_twice():
    started, release = [], threading.Event()
    callback = Callback(lambda event: (started.append(event), release.wait(30)), seconds=0.05)
    for _ in range(2):
        assert "did not return" in (await failure_of(callback(EVENT))).message
    release.set()

    async def collected():
        return (await asyncio.gather(callback(EVENT), return_exceptions=True)) == [None]

    await until(collected)
    assert started == [EVENT]


async def test_a_hung_receiver_takes_a_bounded_number_of_slots():
    release = asyncio.Event()
    callback = Callback(lambda event: release.wait())
    events = [dataclasses.replace(EVENT, id=str(number)) for number in range(MAX_AT_ONCE)]
    under_way = [asyncio.create_task(callback(event)) for event in events]
    await asyncio.sleep(0)
    assert (await failure_of(callback(EVENT))).type == "AlertReceiverBusy"
    release.set()
    await asyncio.gather(*under_way)
    await callback(EVENT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_alert": "page"}, "must be a function"),
        ({"on_alert": lambda: None}, "one argument"),
        ({"alert_webhook_url": "127.0.0.1/secret"}, "http://"),
        ({"alert_webhook_url": "http://127.0.0.1:secret/"}, "http://"),
        ({"alert_webhook_url": "http://127.0.0.1/secret\n"}, "http://"),
        ({"langfuse": True}, "Langfuse client or False"),
    ],
)
def test_bad_receivers_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message) as raised:
        TripgatePlugin(**options)
    assert "secret" not in str(raised.value)


def test_the_webhook_comes_from_the_environment_unless_turned_off(monkeypatch, receiver):
    monkeypatch.setenv("TRIPGATE_ALERT_WEBHOOK_URL", receiver.url)
    assert TripgatePlugin().options.alert_webhook_url == receiver.url
    assert receiver.url not in repr(TripgatePlugin().options)
    assert TripgatePlugin(alert_webhook_url="").options.alert_webhook_url is None


@pytest.mark.parametrize(
    ("name", "executor", "text"),
    [
        ("pool.restored", "a", "Executor `c/d/a` was restored to its pool: `why`."),
        (
            "pool.deactivated",
            "a",
            "Executor `c/d/a` was deactivated: `why`. It gets no calls until it is restored.",
        ),
        ("pool.steered", None, "Pool `c/d` was changed: `why`."),
        (
            "circuit.opened",
            "a",
            "Circuit `c/d/a` opened: `why`. Calls go to the pool's other executors until it is reset.",
        ),
        ("circuit.half_open", None, "Circuit `c/d` is half-open: `why`."),
        ("circuit.closed", None, "Circuit `c/d` closed: `why`."),
        ("circuit.steered", None, "Circuit `c/d` was changed: `why`."),
    ],
)
def test_each_event_has_its_own_words_in_slack(name, executor, text):
    event = Event(f"inference.{name}", "id", 0, "c", "d", "open", "closed", "why", 0, None, executor=executor)
    assert slack_text(event) == text


def test_a_providers_alert_names_its_actions_as_text():
    event = dataclasses.replace(EVENT, action="acme", provider="acme", actions=["a/<b>", "a/c"])
    assert slack_text(event).startswith("Circuit of the provider `acme` opened")
    assert slack_text(event).endswith(" It affects `a/&lt;b&gt;`, `a/c`.")
