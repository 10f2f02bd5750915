"""Circuits, pools, events and reviews in a terminal."""

from __future__ import annotations

import shlex
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich.text import Text

from tripgate.circuits.events import Event
from tripgate.circuits.status import Status
from tripgate.cli.common import console, plain
from tripgate.routing.protocol import DEACTIVATED, POOL_STEERED, RESTORED
from tripgate.workflows import details
from tripgate.workflows.details import moment, span

if TYPE_CHECKING:
    from tripgate.operator import PendingReview, PoolStatus

_COLOURS = {
    **dict.fromkeys(["open", "excluded", "deactivated"], "bold red"),
    **dict.fromkeys(["half-open", "probe"], "bold yellow"),
    **dict.fromkeys(["closed", "healthy", "restored"], "green"),
}
_POOL_EVENTS = {DEACTIVATED: "deactivated", RESTORED: "restored", POOL_STEERED: "pool"}
_WIDEST_PADDING = 40
_OVERDUE_SECONDS = 5


def say(text: Text | str = "") -> None:
    """Never wrapped or cut, so that names can be copied and piped."""
    console.print(plain(text) if isinstance(text, str) else text, soft_wrap=True)


def print_list(statuses: list[Status]) -> None:
    rows = [
        {
            "STATE": _state(status),
            "COMPONENT": status.component,
            "ACTION": status.action,
            "EXECUTOR": status.executor or "",
            "SAVED": f"would be {status.calls.would_skip:,}"
            if status.shadow
            else f"{status.calls.skipped:,}",
            "NEXT PROBE": _next_probe(status),
            "REASON": _reason(status),
        }
        for status in statuses
    ]
    print_table(rows)


def print_status(status: Status) -> None:
    say(Text.assemble(plain(status.key, "bold"), " is ", _state(status), ". ", details.effect(status)))
    by = f", by {status.changed_by}" if status.changed_by else ""
    probe_at = f", at {moment(status.probe_at)}" if status.probe_at else ""
    failures = (f"{count:,} {name}" for name, count in details.commonest_first(status.failure_counts))
    counted = status.policy is not None
    print_facts(
        ("Reason", status.reason),
        ("Since", status.changed_at and f"{moment(status.changed_at)} ({_ago(status.changed_at)}){by}"),
        ("Next probe", _next_probe(status) + probe_at),
        ("Failures", ", ".join(failures)),
        ("Calls saved", counted and details.calls_saved(status)),
        ("Calls made", counted and details.calls_made(status)),
        ("Not judged", details.not_judged(status)),
        ("Times opened", status.trips),
        ("Policy", status.policy and details.policy_in_words(status.policy)),
        ("Overridden", " ".join(f"{name}={value}" for name, value in status.override.items())),
        *_ways_out(status),
    )


def print_pools(pools: list[PoolStatus]) -> None:
    rows = [
        {
            "COMPONENT": pool.component,
            "ACTION": pool.action,
            "HEALTH": details.health_in_words(executor.state for executor in pool.executors.values()),
            "OUT": _first_few([name for name, e in pool.executors.items() if e.state != "healthy"]),
        }
        for pool in pools
    ]
    print_table(rows)


def print_pool(pool: PoolStatus) -> None:
    executors = sorted(
        pool.executors.values(), key=lambda e: (e.state == "healthy", e.tier, -e.share, e.name)
    )
    health = details.health_in_words(executor.state for executor in executors)
    until = f", until {moment(pool.next_epoch_at)}" if pool.next_epoch_at else ""
    name = plain(f"{pool.component}/{pool.action}", "bold")
    say(Text.assemble("The pool of ", name, f" has {health}. Epoch {pool.epoch}{until}."))
    tiered = any(executor.tier for executor in executors)
    rows = [
        {
            "EXECUTOR": e.name,
            "STATE": _coloured(e.state, " (suspect)" if e.suspect and e.state != "deactivated" else ""),
            "REPUTATION": f"{e.reputation:.0f}",
            "SHARE": details.percent(e.share),
            "STAKE": f"{e.stake:g}",
            "TIER": str(e.tier) if tiered else "",
            "MISSED": f"{e.missed:,} of {e.good + e.missed:,}",
        }
        for e in executors
    ]
    print_table(rows)


def print_event(event: Event) -> None:
    remarks = (f" (by {event.by})" if event.by else "") + (" (shadow mode)" if event.shadow else "")
    word = _coloured(_POOL_EVENTS.get(event.name, event.state))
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


def _coloured(state: str, remark: str = "") -> Text:
    return plain(state + remark, _COLOURS.get(state, ""))


def _state(status: Status) -> Text:
    return _coloured(status.state, details.mode(status))


def _reason(status: Status) -> str:
    """With the commonest signature, which says what is wrong with the model."""
    commonest = next((name for name, _ in details.commonest_first(status.failure_counts)), "")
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
    return f"in {span(max(0, wait))}" if wait >= -_OVERDUE_SECONDS else "overdue (no worker?)"


def _ways_out(status: Status) -> list[tuple[str, str]]:
    """Commands to copy. A name with unprintable characters is shown escaped, and would not survive that."""
    if not all(name.isprintable() for name in status.key.names):
        return []
    if status.deactivated:
        return [("To restore it", _command_line(["pool", "restore"], status.key.names))]
    options, names = [f"--executor={status.executor}"] if status.executor else [], status.key.names[:2]
    ways = [("To probe now", _command_line(["probe", *options], names))] if status.state == "open" else []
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
    return f"{span(max(0, round(time.time() - at)))} ago"


def print_facts(*facts: tuple[str, object]) -> None:
    _print_columns([[plain(f"  {label}", "dim"), plain(value)] for label, value in facts if value])


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """A column that is empty in every row is left out."""
    titles = [title for title in (rows[0] if rows else ()) if any(row[title] for row in rows)]
    cells = [[row[title] or "-" for title in titles] for row in rows]
    body = [[cell if isinstance(cell, Text) else plain(cell) for cell in row] for row in cells]
    _print_columns([[plain(title, "bold") for title in titles], *body] if rows else [])


def _print_columns(rows: Sequence[Sequence[Text]]) -> None:
    widths = [_width(column) for column in zip(*rows, strict=True)]
    for *cells, last in rows:
        for cell, width in zip(cells, widths, strict=False):
            cell.pad_right(max(0, width - cell.cell_len))
        say(Text("  ").join([*cells, last]))


def _width(column: Iterable[Text]) -> int:
    """One very long name pushes only its own row out."""
    return max((cell.cell_len for cell in column if cell.cell_len <= _WIDEST_PADDING), default=0)
