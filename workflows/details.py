"""The pages of circuits and pools in the Temporal UI.

They are Markdown. Tables come out cramped there, hence the lists.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from urllib.parse import quote

from tripgate.circuits.events import Event
from tripgate.circuits.failures import FailureDetails
from tripgate.circuits.status import Status
from tripgate.circuits.status_wording import (
    calls_made,
    calls_saved,
    counted_until,
    degraded_in_words,
    degraded_label,
    effect,
    failure_facts,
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
from tripgate.circuits.wording import clipped, commonest_first, counted, moment, percent, printable
from tripgate.routing.protocol import PoolView
from tripgate.routing.shares import traffic_shares
from tripgate.routing.wording import health_in_words

_LISTED_EXECUTORS = 25  # The UI renders a page by putting all of it in a URL.
_SHOWN_ID_BYTES = 80
_LINKED_ID_LENGTH = 200  # Percent-encoded.
_HOW_TO_STEER = "To steer it, choose **More Actions**, **Send a Signal**, then"


def code(text: str) -> str:
    """Any text as a code span, inside which Markdown and HTML mean nothing."""
    text = printable(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def circuit_details(status: Status, recent: list[Event], namespace: str = "default") -> str:
    facts = [
        (degraded_label(status), degraded_in_words(status)),
        ("By reason", _counts(status.fallbacks) + shadow_remark(status)),
        ("Turned down", turned_down(status)),
        ("Alert", status.degradation and code(status.degradation)),
        ("Effect", effect(status)),
    ]
    if status.changed_at:
        by = f", by {code(status.changed_by)}" if status.changed_by else ""
        facts += [("Reason", code(status.reason)), ("Since", moment(status.changed_at) + by)]
    if status.state == "open":
        facts.append(("Next probe", moment(status.probe_at) if status.probe_at else "none until reset"))
    elif status.state == "half-open":
        facts.append(("Next probe", "the next call"))
    facts += [
        ("Actions", ", ".join(map(code, status.actions))),
        ("Calls saved", calls_saved(status)),
        ("Calls made", calls_made(status)),
        ("Counted", counted_until(status)),
        ("Wasted", tokens_wasted(status)),
        ("Saved", tokens_saved(status)),
        ("Not judged", not_judged(status)),
        ("Failures", _counts(status.failure_counts) or "none since it last closed"),
        ("Policy", policy_in_words(status.policy) if status.policy else ""),
        ("Overridden", ", ".join(code(f"{name}={value}") for name, value in status.override.items())),
    ]
    name = "provider " * bool(status.provider) + " / ".join(map(code, status.key.names))
    return _paragraphs(
        f"## {status.state.capitalize()}{mode(status)}: {name}",
        _bullets(f"**{label}:** {text}" for label, text in facts if text),
        _failure_list("### Last failures", status.recent_failures, namespace),
        _last_outage(status, namespace),
        "### Recent transitions",
        _bullets(_event_line(event, f"**{event.word}**") for event in reversed(recent)) or "None yet.",
        f"{_HOW_TO_STEER} `reset` or `force_open`.",
    )


def pool_details(view: PoolView, excluded: set[str], recent: list[Event]) -> str:
    """`excluded` is what the last worker to report saw; each executor's own circuit has the last word."""
    states = {
        m.name: "deactivated" if m.deactivated else "excluded" if m.name in excluded else "healthy"
        for m in view.members
    }
    shares = traffic_shares(view, excluded)
    worst_first = sorted(view.members, key=lambda m: (states[m.name], m.reputation))
    tiered = any(member.tier for member in view.members)
    members = [
        f"{code(m.name)}: **{states[m.name]}**{' but suspect' if m.suspect and not m.deactivated else ''}, "
        f"{percent(shares[m.name])} of the traffic, reputation {m.reputation:.0f}, stake {m.stake:g}, "
        f"{f'tier {m.tier}, ' if tiered else ''}missed {m.missed:,} of {m.good + m.missed:,}"
        for m in worst_first[:_LISTED_EXECUTORS]
    ]
    if len(view.members) > _LISTED_EXECUTORS:
        members.append(f"and {len(view.members) - _LISTED_EXECUTORS:,} that are doing better")
    next_epoch = f", until {moment(view.next_epoch_at)}" if view.next_epoch_at else ""
    return _paragraphs(
        f"## Pool: {code(view.component)} / {code(view.action)}",
        f"{health_in_words(states.values())}, at the last report. Epoch {view.epoch}{next_epoch}.",
        _bullets(members),
        "### Recent changes",
        _bullets(_event_line(e, code(e.executor) if e.executor else "the pool") for e in reversed(recent))
        or "None yet.",
        f"{_HOW_TO_STEER} `new_epoch`, or `restore` with an executor's name in double quotes.",
    )


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{code(name)}: {count:,}" for name, count in commonest_first(counts))


def _last_outage(status: Status, namespace: str) -> str:
    outage = status.last_outage
    if outage is None:
        return ""
    earlier = [failure for failure in outage.failures if failure not in status.recent_failures]
    began = _failure_list("### Failures that began the last outage", earlier, namespace)
    if outage.closed_at is None:
        return began
    saved = f", about {usage_in_words(outage.saved)}, an estimate" if outage.saved.tokens else ""
    facts = [
        f"**When:** {outage_span(outage)}",
        f"**Cause:** {code(outage_cause(outage))}",
        f"**{'Would have saved' if status.shadow else 'Saved'}:** {counted(outage.skipped, 'call')}{saved}",
    ]
    return _paragraphs("### Last outage", _bullets(facts), began)


def _failure_list(title: str, failures: list[FailureDetails], namespace: str) -> str:
    lines = [
        f"{moment(it.at)}: "
        + ", ".join(filter(None, [_workflow_link(it, namespace), *map(code, failure_facts(it))]))
        for it in reversed(failures)
    ]
    return _paragraphs(title, _bullets(lines)) if lines else ""


def _workflow_link(failure: FailureDetails, namespace: str) -> str:
    workflow_id, run_id = failure.workflow_id or "", failure.run_id or ""
    shown = clipped(workflow_id, _SHOWN_ID_BYTES)
    name = code(shown if shown == workflow_id else f"{shown}...") if workflow_id else ""
    if not run_id:
        return name
    # With no leading slash, the UI opens a link in a new tab instead of its frame, and keeps any path prefix.
    url, segment = f"namespaces/{_encoded(namespace)}/workflows", _encoded(workflow_id)
    if segment.strip(".") and len(segment) <= _LINKED_ID_LENGTH:
        url += f"/{segment}/{_encoded(run_id)}"
    else:  # A search finds the run whose id is too long for the page, or would be read as a folder.
        url += "?query=" + _encoded(f"RunId = {json.dumps(run_id)}")
    # Within a link's text, even a code span does not disarm a bracket.
    return f"[{name}]({url})" if re.fullmatch(r"[\w .:/@=+-]+", shown) else f"{name} [open]({url})"


def _encoded(text: str) -> str:
    return quote(text, safe="", errors="replace")


def _event_line(event: Event, subject: str) -> str:
    by = f", by {code(event.by)}" if event.by else ""
    return f"{moment(event.at)}: {subject}, {code(event.reason)}{by}"


def _bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _paragraphs(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))
