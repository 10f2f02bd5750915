"""Follows one workflow: reads its memo, and sends it reports. Circuits and pools both build on this.

Inputs are methods that take `now`. After any of them, `poll` returns what to do, and `deadline` says when to
poll again. Work that no call waits for is a chore: from `chore_at` on, the driver calls `do_chores` as soon as
the process's budget of requests allows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from tripgate.circuits.sync.process import Process

NEVER = math.inf

_SECONDS_PER_REPORTER = 0.5  # Whatever its size, a fleet sends about two routine reports a second.
_SHORTEST_PAUSE = 2.0
_LONGEST_PAUSE = 60.0
_FIRST_REREAD = 0.3
_LONGEST_REREAD = 20.0
_MAX_UNSENT = 8


class _Numbered(Protocol):
    @property
    def sequence(self) -> int: ...


class _Revised(Protocol):
    @property
    def revision(self) -> int: ...
    @property
    def reporters(self) -> int: ...


R = TypeVar("R", bound=_Numbered)
V = TypeVar("V", bound=_Revised)


@dataclass(frozen=True, slots=True)
class Read:
    """Read the memo. Answer with `read_done` or `read_failed`."""

    id: int


@dataclass(frozen=True, slots=True)
class Send(Generic[R]):
    """Signal these reports. Answer with `sent` or `send_failed`."""

    reports: list[R]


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


class ReportSender(Generic[R]):
    """A report is numbered when sealed, and stays in `reports`, unchanged, until the workflow has counted it."""

    __slots__ = (
        "_pause",
        "_proof_from",
        "_revisions",
        "accepted",
        "acknowledged",
        "chore_at",
        "due_at",
        "in_flight",
        "is_overdue",
        "reports",
        "sealed",
        "sent_at",
    )

    def __init__(self) -> None:
        self.reports: tuple[R, ...] = ()
        # Sequence numbers: the last one sealed, being sent, stored by Temporal, and counted by the workflow.
        self.sealed = self.in_flight = self.accepted = self.acknowledged = 0
        self.due_at = self.chore_at = NEVER
        self.sent_at = -NEVER
        self.is_overdue = False  # The next report waits only for the last to be counted.
        self._pause = 1.0
        self._proof_from = 0  # The first read that can show that the accepted reports were counted.
        self._revisions: tuple[int, ...] = ()

    @property
    def unsent(self) -> list[R]:
        return [report for report in self.reports if report.sequence > self.accepted]

    @property
    def is_full(self) -> bool:
        return len(self.unsent) >= _MAX_UNSENT

    @property
    def awaits_acknowledgement(self) -> bool:
        return self.accepted > self.acknowledged

    def add(self, report: R) -> None:
        self.reports, self.sealed = (*self.reports, report), report.sequence

    def schedule(self, now: float, reporters: int, luck: float, *, soon: bool = False) -> None:
        """Reports that bring no failure come ever less often."""
        pause = max(_SHORTEST_PAUSE if soon else self._pause, reporters * _SECONDS_PER_REPORTER)
        self.chore_at = min(
            self.chore_at, max(now, (self.sent_at if soon else now) + pause * (0.8 + 0.4 * luck))
        )

    def quicken(self) -> None:
        self._pause, self.chore_at = 1.0, NEVER

    def start(self, now: float, most: int | None) -> Send[R] | None:
        self.due_at = self.chore_at = NEVER
        self.is_overdue = False
        if not (reports := self.unsent[:most]):
            return None
        self.in_flight, self.sent_at = reports[-1].sequence, now
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return Send(reports)

    def finish(self, next_read: int | None) -> None:
        """`next_read` is None if the send failed."""
        if next_read is not None:
            self.accepted, self._proof_from, self._revisions = (
                max(self.accepted, self.in_flight),
                next_read,
                (),
            )
        self.in_flight = 0

    def acknowledge(self, sequence: int) -> None:
        if sequence > self.acknowledged:
            self.acknowledged, self.accepted = sequence, max(self.accepted, sequence)
            self.reports = tuple(report for report in self.reports if report.sequence > sequence)

    def observe(self, read: int, revision: int | None, idle: bool) -> None:
        """A memo cannot name every worker of a large fleet, so this infers the acknowledgement.

        A stored signal has been handled once the workflow is idle, or has run twice more: the first of those
        tasks may have begun before the signal. A workflow that has gone will never count it.
        """
        if read >= self._proof_from and self.awaits_acknowledgement:
            if revision is not None and revision not in self._revisions:
                self._revisions += (revision,)
            if revision is None or idle or len(self._revisions) > 2:
                self.acknowledge(self.accepted)


class Follower(Generic[V, R]):
    __slots__ = ("process", "reader", "sender", "view")

    reports_per_signal: int | None = None

    def __init__(self, process: Process) -> None:
        self.process = process
        self.view: V | None = None  # None while the workflow is not running.
        self.reader = MemoReader()
        self.sender: ReportSender[R] = ReportSender()

    @property
    def reporters(self) -> int:
        return self.view.reporters if self.view else 0

    @property
    def has_news(self) -> bool:
        """Whether anything is worth a signal."""
        raise NotImplementedError

    @property
    def has_counts_to_offer(self) -> bool:
        """Whether there is anything else that should not be lost when the process stops."""
        return False

    @property
    def deadline(self) -> float:
        send_at = NEVER if self.sender.in_flight else self.sender.due_at
        return min(send_at, self.reader.due_at if self._may_read else NEVER)

    @property
    def chore_at(self) -> float:
        return min(self.reader.chore_at, self.sender.chore_at)

    @property
    def is_flushed(self) -> bool:
        return self.sender.due_at == NEVER and not self.sender.in_flight

    def poll(self, now: float) -> list[object]:
        outputs: list[object] = []
        if self.sender.due_at <= now and not self.sender.in_flight:
            self._seal(now)
            if send := self.sender.start(now, self.reports_per_signal):
                outputs.append(send)
        if self.reader.due_at <= now and self._may_read:
            outputs.append(self.reader.start(now))
        return outputs

    def do_chores(self, now: float) -> None:
        reader, sender = self.reader, self.sender
        if reader.chore_at <= now:
            reader.chore_at = NEVER
            reader.ask(now)
        if sender.chore_at <= now:
            sender.chore_at = NEVER
            if self.has_news and (sender.awaits_acknowledgement or sender.in_flight):
                # Reports would pile up in a workflow that nothing runs, until one task could not take them all.
                reader.ask(now)
                sender.is_overdue = True
                self._schedule(now)
            elif self.has_news:
                sender.due_at = now

    def changed(self, now: float) -> None:
        """The memo has changed."""
        if self.process.reachable:
            self.reader.ask(now)
        else:
            self.reader.ask_as_chore(now)

    def missed_news(self, now: float) -> None:
        """The memo may have changed."""
        self.reader.ask_as_chore(now)

    def refresh_if_older(self, now: float, seconds: float) -> bool:
        reader = self.reader
        if refreshes := now - reader.read_at > seconds and reader.chore_at == NEVER and not reader.in_flight:
            reader.ask_as_chore(now)
        return refreshes

    def flush(self, now: float) -> None:
        """The process is stopping."""
        if self.has_news:
            self.sender.due_at = now

    def read_done(self, now: float, view: V | None, idle: bool) -> None:
        """`idle` says that the workflow had handled every signal."""
        self.reader.finish(succeeded=True)
        self.sender.observe(self.reader.done, view.revision if view else None, idle)
        self.accept(now, view)
        if self.sender.awaits_acknowledgement:
            self.reader.ask_again_later(now)

    def read_failed(self, now: float) -> None:
        self.reader.finish(succeeded=False)
        self.reader.ask_again_later(now)

    def sent(self, now: float, running: bool) -> None:
        self.sender.finish(self.reader.next)
        if running:
            self.reader.ask_again_later(now, first=True)
        else:
            self.sender.acknowledge(self.sender.accepted)
        if self.has_news:
            self._schedule(now)

    def send_failed(self, now: float) -> None:
        self.sender.finish(None)
        self._schedule(now)

    def accept(self, now: float, view: V | None) -> None:
        """Take a view, unless it was overtaken by a later one."""
        if not (view and view.revision and self.view and view.revision < self.view.revision):
            earlier, self.view = self.view, view
            self._took_view(now, earlier)
        if self.sender.is_overdue and not (self.sender.awaits_acknowledgement or self.sender.in_flight):
            self.sender.chore_at, self.sender.is_overdue = now, False
        elif self.sender.chore_at == NEVER and self.has_news:
            self._schedule(now)

    @property
    def _may_read(self) -> bool:
        return not self.reader.in_flight

    def _schedule(self, now: float, *, soon: bool = False) -> None:
        self.sender.schedule(now, self.reporters, self.process.chance(), soon=soon)

    def _seal(self, now: float) -> None:
        """Turn what has been gathered into a report."""
        raise NotImplementedError

    def _took_view(self, now: float, earlier: V | None) -> None:
        raise NotImplementedError
