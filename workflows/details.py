"""The pages of circuits and pools in the Temporal UI, and the wording that the CLI shares with them.

They are Markdown. Tables come out cramped there, hence the lists.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from tripgate.circuits.events import Event
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status
from tripgate.circuits.wording import counted, printable
from tripgate.routing.protocol import PoolView
from tripgate.routing.shares import traffic_shares

_LISTED_EXECUTORS = 25  # The UI renders a page by putting all of it in a URL.
_HOW_TO_STEER = "To steer it, choose **More Actions**, **Send a Signal**, then"


def code(text: str) -> str:
    """Any text as a code span, inside which Markdown and HTML mean nothing."""
    text = printable(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def moment(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def span(seconds: float) -> str:
    """A duration in its two largest units, such as `1h 30m`."""
    if seconds < 60:
        return f"{seconds:.3g}s"
    rest = round(seconds)
    parts: list[str] = []
    for unit, size in (("d", 86400), ("h", 3600), ("m", 60), ("s", 1)):
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return " ".join(parts[:2]).strip()


def policy_in_words(policy: Policy) -> str:
    failures, window = counted(policy.threshold, "failure"), span(policy.window)
    samples = f"at least {policy.min_samples:,}"
    if policy.max_samples:
        samples = f"the last {policy.min_samples:,} to {policy.max_samples:,}"
    trigger = {
        "consecutive": f"after {failures} in a row within {window}",
        "count": f"after {failures} within {window}",
        "rate": f"when over {100 * (policy.rate or 0):g}% of {samples} calls in {window} fail",
        "adaptive": "when failures rise above their normal rate",
    }[policy.rule]
    wait = span(policy.cooldown) + (" or longer" if policy.backoff > 1 else "")
    return f"opens {trigger}, waits {wait}, closes after {counted(policy.probes_to_close, 'good probe')}"


def calls_saved(status: Status) -> str:
    calls = status.calls
    would_skip = f"; shadow mode would have skipped {calls.would_skip:,}" if calls.would_skip else ""
    return f"{calls.skipped:,}{would_skip}"


def calls_made(status: Status) -> str:
    return f"{status.calls.good:,} good, {status.calls.failed:,} failed, {status.calls.neutral:,} neutral"


def not_judged(status: Status) -> str:
    if status.unjudged_at is None:
        return ""
    answers, last = counted(status.calls.unjudged, "answer"), moment(status.unjudged_at)
    return f"{answers} that no rule reads, the last at {last}. Say where the answer is: gate(..., answer=...)"


def commonest_first(counts: dict[str, int]) -> list[tuple[str, int]]:
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))


def mode(status: Status) -> str:
    modes = {"deactivated": status.deactivated, "disabled": status.disabled, "shadow mode": status.shadow}
    return next((f" ({name})" for name, is_on in modes.items() if is_on), "")


def effect(status: Status) -> str:
    """What the state means for a call."""
    if status.deactivated:
        return "This executor gets no calls until an operator restores it to its pool."
    if status.disabled:
        return "Every call reaches the model, and its answer is returned unchanged, until a reset."
    if status.shadow:
        return "Every call reaches the model, and no result is changed."
    if status.state == "closed":
        return "Calls go through."
    others = "go to the pool's other executors" if status.executor else "get the fallback"
    if status.component == "agent":
        others = "are turned away"
    return f"Calls {others}." if status.state == "open" else f"Probes go through. Other calls {others}."


def circuit_details(status: Status, recent: list[Event]) -> str:
    facts = [("Effect", effect(status))]
    if status.changed_at:
        by = f", by {code(status.changed_by)}" if status.changed_by else ""
        facts += [("Reason", code(status.reason)), ("Since", moment(status.changed_at) + by)]
    if status.state == "open":
        facts.append(("Next probe", moment(status.probe_at) if status.probe_at else "none until reset"))
    elif status.state == "half-open":
        facts.append(("Next probe", "the next call"))
    failures = ", ".join(f"{code(name)}: {count:,}" for name, count in commonest_first(status.failure_counts))
    facts += [
        ("Calls saved", calls_saved(status)),
        ("Calls made", calls_made(status)),
        ("Not judged", not_judged(status)),
        ("Failures", failures or "none since it last closed"),
        ("Policy", policy_in_words(status.policy) if status.policy else ""),
        ("Overridden", ", ".join(code(f"{name}={value}") for name, value in status.override.items())),
    ]
    return _paragraphs(
        f"## {status.state.capitalize()}{mode(status)}: {' / '.join(map(code, status.key.names))}",
        _bullets(f"**{label}:** {text}" for label, text in facts if text),
        "### Recent transitions",
        _bullets(_event_line(event, f"**{event.state}**") for event in reversed(recent)) or "None yet.",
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


def health_in_words(states: Iterable[str]) -> str:
    """Such as `2 of 3 executors healthy`."""
    healthy = [state == "healthy" for state in states]
    return f"{sum(healthy):,} of {counted(len(healthy), 'executor')} healthy"


def percent(share: float) -> str:
    """A small share is never shown as none."""
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}".replace(".0%", "%")


def _event_line(event: Event, subject: str) -> str:
    by = f", by {code(event.by)}" if event.by else ""
    return f"{moment(event.at)}: {subject}, {code(event.reason)}{by}"


def _bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _paragraphs(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))
