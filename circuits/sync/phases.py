"""The phases of a replica, and what passes between it and its driver."""

from __future__ import annotations

from dataclasses import dataclass

from tripgate.circuits.machine import State
from tripgate.circuits.sync.protocol import ProbeRequest

DEADLINE = 3.0  # The longest that any call waits on Temporal.


@dataclass(frozen=True, slots=True)
class Unread:
    """The view is missing, or news of it may have been missed. The next call starts a sync."""

    need_read: int


@dataclass(frozen=True, slots=True)
class Following:
    """The view decides."""


@dataclass(slots=True)
class Syncing:
    """Calls wait until a read shows our report counted, and the workflow no longer collecting."""

    give_up_at: float  # Moves on whenever Temporal or the workflow shows progress.
    need_read: int
    need_ack: int = 0  # Our report that must have been counted.
    need_revision: int = 0  # A collect that Redis told of, whose end the view must show.
    pause: float = 0.005
    waits_for_workflow: bool = False  # One read has not been enough, or will not be.


@dataclass(slots=True)
class Alone:
    """The local circuit decides, until a read shows that the workflow runs."""

    need_read: int
    need_ack: int
    revision: int  # The view's, when this phase began.
    is_over_budget: bool = False  # The worker is alone only for want of budget, so the workflow may be well.
    is_urgent: bool = False  # It has an alarm, a probe's result or an answer to a collect to send.


Phase = Unread | Following | Syncing | Alone
FOLLOWING = Following()


@dataclass(frozen=True, slots=True)
class Admission:
    """The answer to "may I call the model?". Every one that admits must be passed to `finish`."""

    admitted: bool
    state: State
    generation: int
    probe: str | None = None
    retry_after: float | None = None
    disabled: bool = False


@dataclass(slots=True, eq=False)
class WaitingCall:
    give_up_at: float
    lease: float
    need_read: int = 0
    silence: float | None = None  # A probe's lease ends early if no report renews it for so long.
    was_held: bool = False  # It has waited for the workflow.


@dataclass(frozen=True, slots=True)
class Release:
    """Hand this answer to a waiting call."""

    call: WaitingCall
    admission: Admission


@dataclass(frozen=True, slots=True)
class AskProbe:
    """Ask the workflow for a probe. Answer with `probe_answered` or `probe_failed`."""

    request: ProbeRequest
    call: WaitingCall
