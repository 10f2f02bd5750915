"""Circuits, pools, events and reviews in a terminal."""

from __future__ import annotations

import shlex
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.text import Text

from tripgate.circuits.call_counts import RecentCalls
from tripgate.circuits.events import Event
from tripgate.circuits.failures import FailureDetails, Outage
from tripgate.circuits.status import Status
from tripgate.circuits.status_wording import (
    calls_made,
    calls_saved,
    counted_until,
    degraded_in_words,
    degraded_label,
    degraded_share,
    effect,
    mode,
    not_judged,
    outage_cause,
    outage_span,
    policy_in_words,
    shadow_remark,
    tokens_saved,
    tokens_wasted,
    turned_down,
    usage_in_words,
)
from tripgate.circuits.sync.reports import Totals
from tripgate.circuits.wording import commonest_first, counts_in_words, duration, moment, percent
from tripgate.routing.protocol import DEACTIVATED, POOL_STEERED, RESTORED
from tripgate.routing.wording import health_in_words
from tripgate.terminal import plain, print_facts, print_table, say

if TYPE_CHECKING:
    from tripgate.operator import PendingReview, PoolStatus

_COLOURS = {
    **dict.fromkeys(["open", "excluded", "deactivated"], "bold red"),
    **dict.fromkeys(["half-open", "probe", "degraded"], "bold yellow"),
    **dict.fromkeys(["closed", "healthy", "restored", "recovered"], "green"),
}
_POOL_EVENTS = {DEACTIVATED: "deactivated", RESTORED: "restored", POOL_STEERED: "pool"}
_OVERDUE_SECONDS = 5


def print_list(statuses: list[Status]) -> None:
    rows = [
        {
            "STATE": _state(status),
            "PROVIDER": status.provider or "",
            "COMPONENT": "" if status.provider else status.component,
            "ACTION": "" if status.provider else status.action,
            "EXECUTOR": status.executor or "",
            "DEGRADED 1H": _share(status, status.last_hour),
            "OVERALL": _share(status, status.calls),
            "CALLS": f"{status.calls.total:,}" if status.calls.total and not status.executor else "",
            "SAVED": f"would be {status.calls.would_skip:,}"
            if status.shadow
            else f"{status.calls.skipped:,}",
            "WASTED": usage_in_words(status.cost.wasted) if status.cost.wasted.tokens else "",
            "EST. SAVING": _saving(status),
            "NEXT PROBE": _next_probe(status),
            "REASON": _reason(status),
        }
        for status in statuses
    ]
    print_table(rows)


def print_status(status: Status, providers: Sequence[Status] = ()) -> None:
    meaning = plain(effect(status, providers))
    say(Text.assemble(plain(status.key, "bold"), " is ", _state(status), ". ", meaning))
    by = f", by {status.changed_by}" if status.changed_by else ""
    probe_at = f", at {moment(status.probe_at)}" if status.probe_at else ""
    counted, outage = status.policy is not None, status.last_outage
    print_facts(
        *(("Provider", _provider_in_words(provider)) for provider in providers),
        (degraded_label(status), degraded_in_words(status)),
        ("By reason", counts_in_words(status.fallbacks) + shadow_remark(status)),
        ("Turned down", turned_down(status)),
        ("Alert", status.degradation),
        ("Reason", status.reason),
        ("Since", status.changed_at and f"{moment(status.changed_at)} ({_ago(status.changed_at)}){by}"),
        ("Next probe", _next_probe(status) + probe_at),
        ("Failures", counts_in_words(status.failure_counts)),
        ("Actions", ", ".join(status.actions)),
        ("Calls saved", counted and calls_saved(status)),
        ("Calls made", counted and calls_made(status)),
        ("Counted", counted_until(status)),
        ("Wasted", tokens_wasted(status)),
        ("Saved", tokens_saved(status)),
        ("Not judged", not_judged(status)),
        ("Times opened", status.trips),
        ("Last outage", outage and outage.closed_at and _outage_in_words(outage)),
        ("Policy", status.policy and policy_in_words(status.policy)),
        ("Overridden", " ".join(f"{name}={value}" for name, value in status.override.items())),
        *_ways_out(status),
    )
    earlier = [it for it in (outage.failures if outage else []) if it not in status.recent_failures]
    _print_failures("Last failures", status.recent_failures)
    _print_failures("Failures that began the last outage", earlier)


def _outage_in_words(outage: Outage) -> str:
    return f"{outage_span(outage)}: {outage_cause(outage)}"


def _provider_in_words(provider: Status) -> str:
    outage, why = provider.last_outage, ""
    if provider.state != "closed":
        why = f": {provider.reason}"
    elif outage:
        why = f", after an outage at {_outage_in_words(outage)}"
    return f"{provider.state}{why}. See tripgate show --provider={shlex.quote(provider.provider or '')}"


def _print_failures(title: str, failures: list[FailureDetails]) -> None:
    if failures:
        say()
        say(plain(title, "bold"))
    rows = [
        {
            "TIME": moment(it.at),
            "SIGNATURE": it.signature,
            "HTTP": it.http_status,
            "MODEL": it.model,
            "WORKER": it.worker,
            "BUILD": it.build,
            "WORKFLOW": it.workflow_id,
            "RUN": it.run_id,
            "TRACE": it.trace_id,
        }
        for it in reversed(failures)
    ]
    print_table(rows)


def print_pools(pools: list[PoolStatus]) -> None:
    rows = [
        {
            "COMPONENT": pool.component,
            "ACTION": pool.action,
            "HEALTH": health_in_words(executor.state for executor in pool.executors.values()),
            "OUT": _first_few([name for name, e in pool.executors.items() if e.state != "healthy"]),
        }
        for pool in pools
    ]
    print_table(rows)


def print_pool(pool: PoolStatus) -> None:
    executors = sorted(
        pool.executors.values(), key=lambda e: (e.state == "healthy", e.tier, -e.share, e.name)
    )
    health = health_in_words(executor.state for executor in executors)
    until = f", until {moment(pool.next_epoch_at)}" if pool.next_epoch_at else ""
    name = plain(f"{pool.component}/{pool.action}", "bold")
    say(Text.assemble("The pool of ", name, f" has {health}. Epoch {pool.epoch}{until}."))
    tiered = any(executor.tier for executor in executors)
    rows = [
        {
            "EXECUTOR": e.name,
            "STATE": _coloured(e.state, " (suspect)" if e.suspect and e.state != "deactivated" else ""),
            "REPUTATION": f"{e.reputation:.0f}",
            "SHARE": percent(e.share),
            "STAKE": f"{e.stake:g}",
            "TIER": str(e.tier) if tiered else "",
            "MISSED": f"{e.missed:,} of {e.good + e.missed:,}",
        }
        for e in executors
    ]
    print_table(rows)


def print_event(event: Event) -> None:
    remarks = (f" (by {event.by})" if event.by else "") + (" (shadow mode)" if event.shadow else "")
    word = _coloured(_POOL_EVENTS.get(event.name, event.word))
    word.pad_right(len("deactivated") - len(word))
    cells = [plain(moment(event.at), "dim"), word, plain(event.key, "bold"), plain(event.reason + remarks)]
    say(Text("  ").join(cells))


def print_review(review: PendingReview) -> None:
    wanted = "text" if review.answer_type == "string" else f"a JSON {review.answer_type or 'value'}"
    if review.answer_fields:
        wanted += f" with {', '.join(review.answer_fields)}"
    if review.answer_choices:
        wanted = f"one of {', '.join(review.answer_choices)}"
    say(plain(review.id, "bold"))
    print_facts(
        ("Circuit", f"{review.component}/{review.action}"),
        ("Opened", f"{moment(review.opened_at)} ({_ago(review.opened_at)}): {review.reason}"),
        ("Activity", review.activity),
        ("Workflow", review.workflow_id),
        ("Request", review.detail),
        ("Answer with", wanted),
    )


def _share(status: Status, calls: Totals | RecentCalls) -> str:
    if not calls.total or status.executor:
        return ""
    return "would be " * status.shadow + percent(degraded_share(calls, status.shadow))


def _saving(status: Status) -> str:
    saved = status.cost.would_save if status.shadow else status.cost.saved
    return "would be " * status.shadow + usage_in_words(saved) if saved.tokens else ""


def _coloured(state: str, remark: str = "") -> Text:
    return plain(state + remark, _COLOURS.get(state, ""))


def _state(status: Status) -> Text:
    return _coloured(status.state, mode(status))


def _reason(status: Status) -> str:
    """With the commonest signature, which says what is wrong with the model."""
    commonest = next((name for name, _ in commonest_first(status.failure_counts)), "")
    if status.degradation and status.state == "closed":
        return status.degradation
    if status.changed_by:
        return f"{status.reason} (by {status.changed_by})"
    if status.state == "closed" or commonest in status.reason:
        return status.reason
    return f"{status.reason} ({'mostly ' * (len(status.failure_counts) > 1)}{commonest})"


def _next_probe(status: Status) -> str:
    if status.state != "open":
        return "next call" if status.state == "half-open" else ""
    if status.probe_at is None:
        return "none until restored" if status.deactivated else "none until reset"
    wait = round(status.probe_at - time.time())
    return f"in {duration(max(0, wait))}" if wait >= -_OVERDUE_SECONDS else "overdue (no worker?)"


def _ways_out(status: Status) -> list[tuple[str, str]]:
    """Commands to copy. A name with unprintable characters is shown escaped, and would not survive that."""
    if not all(name.isprintable() for name in status.key.names):
        return []
    if status.deactivated:
        return [("To restore it", _command_line(["pool", "restore"], status.key.names))]
    options, names = [f"--executor={status.executor}"] if status.executor else [], status.key.names[:2]
    if status.provider:
        options, names = [f"--provider={status.provider}"], ()
    ways = [("To probe now", _command_line(["probe", *options], names))] if status.state == "open" else []
    if status.state == "half-open":
        ways.append(("To probe", "send it a request"))
    if status.state != "closed" or status.disabled:
        label = "To enable it" if status.disabled else "To close it"
        ways.append((label, _command_line(["reset", *options], names)))
    return ways


def _command_line(words: list[str], names: Sequence[str]) -> str:
    end_of_options = ["--"] if any(name.startswith("-") for name in names) else []
    return shlex.join(["tripgate", *words, *end_of_options, *names])


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _ago(at: float) -> str:
    return f"{duration(max(0, round(time.time() - at)))} ago"
