"""When a worker reads a workflow's memo."""

from __future__ import annotations

from dataclasses import dataclass

from tripgate.circuits.sync.process import NEVER

_FIRST_REREAD = 0.3
_LONGEST_REREAD = 20.0


@dataclass(frozen=True, slots=True)
class Read:
    """Read the memo. Answer with `read_done` or `read_failed`."""

    id: int


class MemoReader:
    """Reads are numbered, and one is in flight at most. A hint is met only by a read that begins after it."""

    __slots__ = ("_began_at", "_pause", "begun", "chore_at", "done", "due_at", "in_flight", "read_at")

    def __init__(self) -> None:
        self.begun = self.done = 0  # The last read that began, and the last that succeeded.
        self.in_flight = False
        self.due_at = self.chore_at = NEVER
        self.read_at = self._began_at = -NEVER  # When the read `done` began.
        self._pause = _FIRST_REREAD

    @property
    def next(self) -> int:
        return self.begun + 1

    def ask(self, at: float) -> int:
        self.due_at = min(self.due_at, at)
        return self.next

    def ask_as_chore(self, at: float) -> None:
        self.chore_at = min(self.chore_at, at)

    def ask_again_later(self, now: float, *, first: bool = False) -> None:
        self._pause = _FIRST_REREAD if first else min(2 * self._pause, _LONGEST_REREAD)
        self.ask_as_chore(now + self._pause)

    def start(self, now: float) -> Read:
        self.begun, self.in_flight, self._began_at = self.next, True, now
        self.due_at = self.chore_at = NEVER
        return Read(self.begun)

    def finish(self, *, succeeded: bool) -> None:
        self.in_flight = False
        if succeeded:
            self.done, self.read_at = self.begun, self._began_at
