"""Turns any number of skipped calls into a few events whose counts add up."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from tripgate.activities.gate.observer import CallRecord
from tripgate.circuits.status import Status

OTHER = "(other)"
TICK_SECONDS = 1
TICKS_BETWEEN_EVENTS = 5  # Of one circuit.
EVENTS_PER_TICK = 20
MAX_WAITING = 1000  # Few enough for an exporter's queue to take them all at shutdown.

_Key = tuple[str, str, str | None, bool]


@dataclass(slots=True)
class _Waiting:
    latest: CallRecord
    count: int = 0


class SkipCounter:
    """A circuit's first skip is emitted at once. The owner calls `tick` for as long as this is not `idle`."""

    def __init__(self, emit: Callable[[CallRecord, int], None]) -> None:
        self._emit = emit
        self._waiting: dict[_Key, _Waiting] = {}
        self._resting: dict[_Key, int] = {}  # Ticks until a circuit's next event.
        self._allowance = EVENTS_PER_TICK

    @property
    def idle(self) -> bool:
        return not self._waiting and not self._resting

    def add(self, record: CallRecord) -> None:
        key = _key(record)
        if key not in self._waiting and len(self._waiting) >= MAX_WAITING:
            record = CallRecord(Status(OTHER, OTHER), "open", "skipped", "skipped", shadow=record.shadow)
            key = _key(record)
        waiting = self._waiting.setdefault(key, _Waiting(record))
        waiting.latest = record
        waiting.count += 1
        if self._allowance and key not in self._resting:
            self._release(key)

    def tick(self) -> None:
        self._allowance = EVENTS_PER_TICK
        self._resting = {key: ticks - 1 for key, ticks in self._resting.items() if ticks > 1}
        due = (key for key in self._waiting if key not in self._resting)
        for key in list(itertools.islice(due, EVENTS_PER_TICK)):
            self._release(key)

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for each in waiting.values():
            self._emit(each.latest, each.count)

    def _release(self, key: _Key) -> None:
        waiting = self._waiting.pop(key)
        self._allowance -= 1
        self._resting[key] = TICKS_BETWEEN_EVENTS
        self._emit(waiting.latest, waiting.count)


def _key(record: CallRecord) -> _Key:
    status = record.status
    return status.component, status.action, status.executor, record.shadow
