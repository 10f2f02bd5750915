"""How seldom a calm circuit hears its counts. It is calm when it has been closed for an hour with nothing amiss.

Its workers then act as if it had no workflow, except that each offers its counts about once an hour. An offer is
put off if the workflow has just heard another's, which bounds a fleet of any size to about one signal a minute.
"""

from __future__ import annotations

from tripgate.circuits.status import View
from tripgate.circuits.sync.process import NEVER, Process

CALM_AFTER = 3600.0
SPACING = 60.0

_FIRST_OFFER = 1.0
_LONGEST_PAUSE = 3600.0


def is_calm(view: View, server_now: float) -> bool:
    """A workflow that a worker of 0.2.0 last ran does not say when it was troubled, and so is not."""
    status = view.status
    if view.troubled_at is None or status.state != "closed" or status.disabled or status.override:
        return False
    return server_now - view.troubled_at > CALM_AFTER


class Offer:
    """One worker's next offer. At `at` it asks for a read, and that read says whether it may send."""

    __slots__ = ("at", "need_read")

    def __init__(self) -> None:
        self.at = NEVER
        self.need_read = 0

    @property
    def is_planned(self) -> bool:
        return self.at < NEVER or self.need_read > 0

    def plan(self, now: float, view: View | None, process: Process) -> None:
        self.at = now + _pause(view, process.server_time(now)) * (1 + (0.2 if view else 2) * process.chance())

    def hasten(self, now: float, process: Process) -> None:
        self.at = min(self.at, now + SPACING * process.chance())

    def await_read(self, read: int) -> None:
        self.at, self.need_read = NEVER, read

    def drop(self) -> None:
        self.at, self.need_read = NEVER, 0

    def has_its_turn(self, now: float, read: int, view: View | None, process: Process) -> bool:
        """After each read. The less time between a read and its signal, the fewer workers take the same turn."""
        if not 0 < self.need_read <= read:
            return False
        self.drop()
        server_now = process.server_time(now)
        if view and server_now - view.as_of < SPACING:
            self.at = now + SPACING + process.chance() * _pause(view, server_now)
        return not self.is_planned


def _pause(view: View | None, server_now: float) -> float:
    """A young circuit hears sooner, as somebody may be looking whether it works."""
    if view is None:
        return _FIRST_OFFER
    return min(_LONGEST_PAUSE, max(SPACING, 3 * (server_now - (view.status.began_at or 0))))
