"""When a worker signals a workflow, and how it learns that a report was counted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from tripgate.circuits.sync.process import NEVER

_SECONDS_PER_REPORTER = 0.5  # Whatever its size, a fleet sends about two routine reports a second.
_SHORTEST_PAUSE = 2.0
_LONGEST_PAUSE = 60.0
_MAX_UNSENT = 8


class Numbered(Protocol):
    @property
    def sequence(self) -> int: ...


R = TypeVar("R", bound=Numbered)


@dataclass(frozen=True, slots=True)
class Send(Generic[R]):
    """Signal these reports. Answer with `sent` or `send_failed`."""

    reports: list[R]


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
