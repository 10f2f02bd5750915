"""When many circuits alert together, a webhook gets those of the first few, and one summary of the rest."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from tripgate.circuits.events import SUMMARY, Event
from tripgate.circuits.wording import clipped, counted, counts_in_words

MANY = "(many)"

_FIRST_CIRCUITS = 5
_LULL = 15.0  # A summary goes when no alert has been held for so long.
_LONGEST_HOLD = 60.0  # A summary also goes when its first alert has been held for so long.
_OVER_AFTER = 60.0
_LISTED = 200
_REASON_BYTES = 200


@dataclass(slots=True)
class Burst:
    last_at: float
    unheld: list[str] = field(default_factory=list)  # The circuits whose alerts go as they are.
    held: list[Event] = field(default_factory=list)  # The first alerts that wait for the summary.
    # All the alerts that wait, by the last word of their names.
    counts: dict[str, int] = field(default_factory=dict)
    first_held_at: float = 0
    last_held_at: float = 0

    def admit(self, now: float, event: Event) -> bool:
        """False if the event is to be in a summary."""
        self.last_at, circuit = now, event.key.workflow_id
        if circuit not in self.unheld and len(self.unheld) < _FIRST_CIRCUITS:
            self.unheld.append(circuit)
        if circuit in self.unheld:
            return True
        if not self.counts:
            self.first_held_at = now
        self.last_held_at, word = now, event.name.rpartition(".")[2]
        self.counts[word] = self.counts.get(word, 0) + 1
        if len(self.held) < _LISTED:
            reason = clipped(event.reason, _REASON_BYTES)
            self.held.append(
                replace(event, reason=reason, failure_counts={}, outage=None, cost=None, actions=[])
            )
        return False

    @property
    def due_at(self) -> float:
        """When the summary is due, or with nothing held, when the burst is over."""
        if not self.counts:
            return self.last_at + _OVER_AFTER
        return min(self.last_held_at + _LULL, self.first_held_at + _LONGEST_HOLD)

    def take_summary(self, now: float) -> Event:
        held, counts, self.held, self.counts = self.held, self.counts, [], {}
        is_open = any(event.state != "closed" for event in {each.key: each for each in held}.values())
        kinds = counts_in_words(counts)
        return Event(
            SUMMARY,
            id=f"summary/{held[0].id}",
            at=now,
            component=MANY,
            action=MANY,
            state="open" if is_open else "closed",
            previous="closed" if is_open else "open",
            reason=f"{counted(sum(counts.values()), 'more alert')}: {kinds}",
            window_ms=0,
            cooldown_ms=None,
            shadow=all(event.shadow for event in held),
            count=sum(counts.values()),
            summarized=[event.to_json() for event in held],
        )
