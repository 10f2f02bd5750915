"""The labels on a circuit's timeline, which is the page that the Temporal UI opens on.

They are plain text. A replay does not compare them, so they can change without a patch.
"""

from __future__ import annotations

import json

from tripgate.circuits.status_wording import mode
from tripgate.circuits.sync.protocol import Change, EventDispatch
from tripgate.circuits.wording import moment, printable

_MOST_BYTES = 200  # As JSON. Temporal allows 400.
_RECEIVERS = {"webhook": "the webhook", "callback": "on_alert", "telemetry": "telemetry"}


def of_change(change: Change) -> str:
    """The state that workers are told of."""
    if change.view is None:
        return "Tell the workers"
    status = change.view.status
    until = " until reset" if status.state == "open" and status.probe_at is None else ""
    by = f", by {status.changed_by}" if status.changed_by else ""
    return _fitted(
        f"{status.state.capitalize()}{until}{mode(status)}: {status.reason or 'calls go through'}{by}"
    )


def of_cooldown(probe_at: float | None) -> str:
    """Not "probe at": the timer runs on if an operator makes the wait longer."""
    return f"Open: no probe before {moment(probe_at)}" if probe_at else ""


def of_delivery(dispatch: EventDispatch) -> str:
    """Pools, and runs that act as 0.1.0 did, offer an event to every kind of receiver."""
    happened = dispatch.event.name.rpartition(".")[2].replace("_", "-")
    return f'Send "{happened}" to {_RECEIVERS[dispatch.lane]}, if set up'


def _fitted(text: str) -> str:
    text = printable(text)
    kept = text[:_MOST_BYTES]
    while len(json.dumps(kept)) > _MOST_BYTES:
        kept = kept[:-1]
    return text if kept == text else f"{kept}..."
