"""The alert webhook. Imported only if there is one, as httpx is slow to load."""

from __future__ import annotations

import asyncio
from datetime import timedelta

import httpx

from tripgate.activities.alerts.callback import MAX_AT_ONCE, busy, undelivered
from tripgate.circuits.events import (
    CLOSED,
    DEGRADED,
    HALF_OPEN,
    OPENED,
    RECOVERED,
    SKIPPED_CALL,
    SUMMARY,
    Event,
)
from tripgate.circuits.status_wording import failure_facts, outage_cause, usage_in_words
from tripgate.circuits.wording import counted, duration, printable
from tripgate.routing.protocol import DEACTIVATED, POOL_STEERED, RESTORED

_WEBHOOK_SECONDS = 10
_MAX_RETRY_AFTER = 300
_FAILURES_IN_TEXT = 3
_ACTIONS_IN_TEXT = 20
_HAPPENED = {
    CLOSED: "closed",
    HALF_OPEN: "is half-open",
    SKIPPED_CALL: "skipped a call",
    DEGRADED: "is closed, but in trouble",
    RECOVERED: "has recovered",
}
_FLAPPING = " The next alert comes once it has stayed closed."


class _SecretURL(httpx.URL):
    """httpx logs each request's URL and instrumentation records it, but a webhook's URL is its password."""

    def __str__(self) -> str:
        return "https://alert-webhook.invalid/"

    __repr__ = __str__


class Webhook:
    def __init__(self, url: str, seconds: float = _WEBHOOK_SECONDS) -> None:
        self._url = _SecretURL(url)
        self._seconds = seconds
        self._under_way = 0
        # It keeps no connection between alerts, so it needs no closing.
        self._http = httpx.AsyncClient(timeout=None, limits=httpx.Limits(max_keepalive_connections=0))

    async def __call__(self, event: Event) -> None:
        if self._under_way >= MAX_AT_ONCE:
            raise busy("webhook")
        request = self._http.build_request(
            "POST", self._url, json=event.to_json() | {"text": slack_text(event)}
        )
        request.url = self._url
        self._under_way += 1
        try:
            async with asyncio.timeout(self._seconds):
                response = await self._http.send(request, stream=True)
                await response.aclose()
        except TimeoutError:
            failure = undelivered(f"The alert webhook did not answer in {self._seconds:g} s")
        except Exception as error:
            failure = undelivered(f"The alert webhook could not be reached ({type(error).__name__})")
        else:
            if response.is_success:
                return
            failure = undelivered(
                f"The alert webhook answered {response.status_code}", retry_in=_retry_after(response)
            )
        finally:
            self._under_way -= 1
        raise failure  # Outside the handler, so that no error that names the address goes along as its cause.


def _retry_after(response: httpx.Response) -> timedelta | None:
    value = response.headers.get("Retry-After", "")
    if not value.isdecimal():
        return None
    return timedelta(seconds=min(max(float(value), 1), _MAX_RETRY_AFTER))


def slack_text(event: Event) -> str:
    name = "of the provider " * bool(event.provider) + _literal("/".join(event.key.names))
    reason = _literal(event.reason) + (f" by {_literal(event.by)}" if event.by else "")
    if event.name == DEACTIVATED:
        return f"Executor {name} was deactivated: {reason}. It gets no calls until it is restored."
    if event.name == RESTORED:
        return f"Executor {name} was restored to its pool: {reason}."
    if event.name == POOL_STEERED:
        return f"{'Executor' if event.executor else 'Pool'} {name} was changed: {reason}."
    if event.name == SUMMARY:
        return _summary(event)
    prefix = "Shadow mode: circuit" if event.shadow else "Circuit"
    if event.name != OPENED:
        return f"{prefix} {name} {_HAPPENED.get(event.name, 'was changed')}: {reason}.{_bill(event)}"
    if event.executor:
        fate = "go to the pool's other executors"
    else:
        fate = "be turned away" if event.at_door else "get the fallback"
    effect = f"Calls would {fate}" if event.shadow else f"Calls {fate.replace('be ', 'are ')}"
    until = "it is reset" if event.cooldown_ms is None else f"a probe in {duration(event.cooldown_ms / 1000)}"
    opened, more = ("is flapping, and opened again", _FLAPPING) if event.flapping else ("opened", "")
    return f"{prefix} {name} {opened}: {reason}. {effect} until {until}.{more}{_actions(event)}{_failures(event)}"


def _summary(event: Event) -> str:
    names = list(dict.fromkeys(f"{it['component']}/{it['action']}" for it in event.summarized))
    more = " and others" * (len(names) > _ACTIONS_IN_TEXT or event.count > len(event.summarized))
    listed = ", ".join(map(_literal, names[:_ACTIONS_IN_TEXT]))
    return f"{event.reason}. They are from {listed}{more}. `tripgate list --tripped` shows what is open."


def _actions(event: Event) -> str:
    named, more = event.actions[:_ACTIONS_IN_TEXT], len(event.actions[_ACTIONS_IN_TEXT:])
    return (
        f" It affects {', '.join(map(_literal, named))}{f' and {more} more' * bool(more)}." if named else ""
    )


def _failures(event: Event) -> str:
    lines = [
        f"\n• {', '.join(map(_literal, failure_facts(failure)))}"
        + (
            f" in workflow {_literal(failure.workflow_id)}, run {_literal(failure.run_id or '')}"
            if failure.workflow_id
            else ""
        )
        for failure in reversed(event.outage.failures[-_FAILURES_IN_TEXT:] if event.outage else [])
    ]
    return "".join(lines)


def _bill(event: Event) -> str:
    outage, cost = event.outage, event.cost
    if outage is None or cost is None:
        return ""
    text = (
        f" It opened {duration(max(0, event.at - outage.opened_at))} ago: {_literal(outage_cause(outage))}."
    )
    if outage.skipped:
        saved = f", saving an estimated {usage_in_words(outage.saved)}" if outage.saved.tokens else ""
        text += (
            f" It {'would have ' * event.shadow}skipped at least {counted(outage.skipped, 'call')}{saved}."
        )
    return text + (
        f" Its no-ops have wasted {usage_in_words(cost.wasted)} in all." if cost.wasted.tokens else ""
    )


def _literal(text: str) -> str:
    """Code that nothing can break out of, so that it is neither formatting, a link nor a mention."""
    shown = printable(text)
    for character, escape in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("`", r"\x60")):
        shown = shown.replace(character, escape)
    return f"`{shown}`"
