"""A worker's link to one workflow: it reads the memo and sends reports, within the process's budget.

Inputs are methods that take `now`. After any of them, `poll` returns what to do, and `deadline` says when to
poll again. Work that no call waits for is a chore: from `chore_at` on, the driver calls `do_chores` as soon as
the budget gives it a turn. A request that the budget refuses becomes a chore.
"""

from __future__ import annotations

from typing import Generic, Protocol, TypeVar

from tripgate.circuits.sync.memo_reader import MemoReader
from tripgate.circuits.sync.process import NEVER, Process
from tripgate.circuits.sync.report_sender import Numbered, ReportSender
from tripgate.circuits.sync.request_budget import ANNOUNCEMENT, MESSAGE, READ, Rank


class _Revised(Protocol):
    @property
    def revision(self) -> int: ...
    @property
    def reporters(self) -> int: ...


R = TypeVar("R", bound=Numbered)
V = TypeVar("V", bound=_Revised)


class Link(Generic[V, R]):
    """Its owner seals the reports, and says whether it `has_news`, which is anything that is worth a signal."""

    __slots__ = ("has_turn", "is_hinted", "process", "reader", "sender", "view")

    def __init__(self, process: Process) -> None:
        self.process = process
        self.view: V | None = None  # None while the workflow is not running.
        self.reader = MemoReader()
        self.sender: ReportSender[R] = ReportSender()
        self.has_turn = False  # From `do_chores` to the next `poll`, whose requests the budget cannot refuse.
        self.is_hinted = False  # The memo has changed, and no read has begun since.

    @property
    def reporters(self) -> int:
        return self.view.reporters if self.view else 0

    @property
    def revision(self) -> int:
        return self.view.revision if self.view else 0

    @property
    def chore_at(self) -> float:
        return min(self.reader.chore_at, self.sender.chore_at)

    @property
    def is_flushed(self) -> bool:
        return self.sender.due_at == NEVER and not self.sender.in_flight

    @property
    def signal_cost(self) -> int:
        """A workflow announces its start."""
        return MESSAGE + ANNOUNCEMENT * (self.view is None)

    def rank(self, *, has_trouble: bool, is_hint_awaited: bool = True) -> Rank:
        if self.is_hinted and is_hint_awaited and self.reader.chore_at < NEVER:
            return Rank.FIRST
        return Rank.TROUBLE if has_trouble else Rank.ROUTINE

    def deadline(self, *, may_read: bool = True) -> float:
        send_at = NEVER if self.sender.in_flight else self.sender.due_at
        return min(send_at, self.reader.due_at if may_read and not self.reader.in_flight else NEVER)

    def is_send_due(self, now: float) -> bool:
        return self.sender.due_at <= now and not self.sender.in_flight

    def is_read_due(self, now: float) -> bool:
        return self.reader.due_at <= now and not self.reader.in_flight

    def poll(
        self, now: float, signal_cost: int, most_reports: int | None, may_read: bool = True
    ) -> list[object]:
        reader, sender = self.reader, self.sender
        outputs: list[object] = []
        if self.is_send_due(now):
            if sender.unsent and not self._pay(now, signal_cost):
                sender.due_at, sender.chore_at = NEVER, now
            elif send := sender.start(now, most_reports):
                outputs.append(send)
        if may_read and self.is_read_due(now):
            if self._pay(now, READ):
                self.is_hinted = False
                outputs.append(reader.start(now))
            else:
                reader.due_at = NEVER
                reader.ask_as_chore(now)
        self.has_turn = False
        return outputs

    def do_chores(self, now: float, has_news: bool) -> None:
        reader, sender, self.has_turn = self.reader, self.sender, True
        if sender.chore_at <= now:
            sender.chore_at = NEVER
            if has_news and (sender.awaits_acknowledgement or sender.in_flight):
                # Reports would pile up in a workflow that nothing runs, until one task could not take them all.
                reader.ask(now)
                sender.is_overdue = True
                self.schedule(now)
            elif has_news:
                sender.due_at = now
        if reader.chore_at <= now:
            reader.chore_at = NEVER
            reader.ask(now)

    def changed(self, now: float) -> None:
        """The memo has changed."""
        self.is_hinted = True
        if self.process.reachable:
            self.reader.ask(now)
        else:
            self.reader.ask_as_chore(now)

    def refresh_if_older(self, now: float, seconds: float) -> bool:
        reader = self.reader
        if refreshes := now - reader.read_at > seconds and reader.chore_at == NEVER and not reader.in_flight:
            reader.ask_as_chore(now)
        return refreshes

    def read_done(self, now: float, view: V | None, idle: bool) -> None:
        """`idle` says that the workflow had handled every signal. The owner then offers the view to `take`."""
        self.reader.finish(succeeded=True)
        self.sender.observe(self.reader.done, view.revision if view else None, idle)

    def take(self, view: V | None) -> bool:
        """False if it was overtaken by a later view."""
        if view and view.revision and view.revision < self.revision:
            return False
        self.view = view
        return True

    def plan_next(self, now: float, has_news: bool) -> None:
        """After a view, which may have acknowledged a report."""
        sender = self.sender
        if sender.is_overdue and not (sender.awaits_acknowledgement or sender.in_flight):
            sender.chore_at, sender.is_overdue = now, False
        elif sender.chore_at == NEVER and has_news:
            self.schedule(now)
        if sender.awaits_acknowledgement and self.reader.chore_at == NEVER:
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
            if self.view:  # It has been terminated, which nothing announces.
                self.reader.ask_as_chore(now)

    def send_failed(self, now: float) -> None:
        self.sender.finish(None)
        self.schedule(now)

    def schedule(self, now: float, *, soon: bool = False) -> None:
        self.sender.schedule(now, self.reporters, self.process.chance(), soon=soon)

    def _pay(self, now: float, cost: int) -> bool:
        if self.has_turn:
            self.process.budget.spend_turn(now, cost)
        return self.has_turn or self.process.budget.take(now, cost)
