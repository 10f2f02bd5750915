"""Which of a circuit's openings and closings wake someone. One incident pages once, however often it flaps.

The first opening and the first closing    Alert at once
An opening soon after a closing            Alerts once, as flapping
Each closing from then on                  Is held, and alerts if the circuit stays closed
An opening while a closing is held         Drops it. Receivers still take the circuit for open
An operator's order                        Alerts, and ends the incident
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from tripgate.circuits.events import Event

_SOON = 900.0
_SHORTEST_HOLD, _LONGEST_HOLD = 60.0, 1800.0


@dataclass(slots=True)
class Incident:
    closed_at: float | None = None  # When the circuit last closed by itself.
    hold: float = 0  # How long a closing must last. It is 0 unless the circuit is flapping.
    held: Event | None = None

    @property
    def release_at(self) -> float | None:
        return self.held.at + self.hold if self.held else None

    def review(self, event: Event) -> Event:
        """Takes each opening of a closed circuit, and each closing."""
        if event.by:
            self.closed_at, self.hold, self.held = None, 0, None
            return event
        if event.state == "closed":
            self.closed_at, self.held = event.at, event if self.hold else None
            return replace(event, pages=False) if self.held else event
        closed_for = math.inf if self.closed_at is None else event.at - self.closed_at
        was_held, self.held = self.held is not None, None
        if closed_for > _SOON and not was_held:
            return event
        # Twice the longest spell that did not last.
        self.hold = min(_LONGEST_HOLD, max(_SHORTEST_HOLD, self.hold, 2 * closed_for))
        return replace(event, pages=False) if was_held else replace(event, flapping=True)

    def release(self, now: float) -> Event | None:
        """The closing that has now lasted, if there is one."""
        if self.release_at is None or now < self.release_at:
            return None
        event, self.held, self.hold = self.held, None, 0
        return event
