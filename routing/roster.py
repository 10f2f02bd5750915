"""Everything a pool's workflow knows: members, reputations and the backstop. Exclusions live in circuits."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

from tripgate.circuits.events import Event
from tripgate.circuits.keys import checked_name
from tripgate.circuits.sync.protocol import MAX_NOTE_LENGTH, MEMO_COMMANDS
from tripgate.circuits.sync.reporters import Reporters
from tripgate.circuits.sync.reports import FORMAT
from tripgate.routing import protocol
from tripgate.routing.backstop import Backstop, Inquiry, weigh_pool
from tripgate.routing.pool import MAX_EXECUTORS, MAX_NAME_BYTES, Executor, checked_stake
from tripgate.routing.protocol import Declaration, MemberView, PoolCommand, PoolReport, PoolView
from tripgate.routing.reputation import Reputation

_REMEMBERED_COMMANDS = 512
# One payload carries the roster to the next run.
_MAX_JOINED_BYTES = 250_000
_MAX_NAMES_BYTES = MAX_NAME_BYTES + _MAX_JOINED_BYTES


@dataclass(slots=True)
class Member:
    stake: float = 1
    tier: int = 0
    declared: bool = False
    stake_set: bool = False
    joined: dict[str, Any] | None = None
    left: bool = False
    reputation: Reputation = field(default_factory=Reputation)
    merit: float = 1  # From the weights of rounds. Apart from trust, so that they undo no penalty.
    inquiry: Inquiry = field(default_factory=Inquiry)
    deactivated: bool = False
    missed_this_epoch: bool = False
    good: int = 0
    missed: int = 0
    displaced: bool = False  # Another fleet has taken the plain id of its circuit.


@dataclass(slots=True)
class Roster:
    component: str
    action: str
    members: dict[str, Member] = field(default_factory=dict)
    declared: bool = False
    backstop: Backstop | None = None
    epoch: int = 0
    epoch_length: float | None = None
    epoch_began_at: float = 0
    excluded: list[str] = field(default_factory=list)  # As the last reporter saw it; only for display.
    reporters: Reporters = field(default_factory=Reporters)
    commands: list[tuple[str, str]] = field(default_factory=list)
    unreset: list[str] = field(default_factory=list)  # Executors whose circuits the workflow must reset.
    unsent: list[Event] = field(default_factory=list)
    revision: int = 0
    format: int = FORMAT

    @property
    def next_epoch_at(self) -> float | None:
        return self.epoch_length and self.epoch_began_at + self.epoch_length

    @property
    def size(self) -> int:
        return sum(map(self._is_present, self.members.values()))

    def receive(self, now: float, tally: PoolReport) -> None:
        if not self.reporters.is_new(now, tally.reporter, tally.sequence):
            return
        self._touch(now)
        if tally.declaration:
            self._declare(now, tally.declaration)
        self.excluded = [name for name in dict.fromkeys(tally.excluded) if name in self.members]
        displaced = set(tally.displaced)
        for name in self.members.keys() & {*tally.calls, *tally.excluded}:
            self.members[name].displaced = name in displaced
        counted = {name: calls for name, calls in tally.calls.items() if name in self.members}
        for name, (good, missed) in counted.items():
            member = self.members[name]
            member.reputation.observe(now, good, missed)
            member.missed_this_epoch |= missed > 0
            member.good += good
            member.missed += missed
        if self.backstop:
            self._test(now, self.backstop, counted)

    def advance(self, now: float) -> None:
        if self.next_epoch_at is not None and now >= self.next_epoch_at:
            self._begin_epoch(now)

    def obey(self, now: float, command: PoolCommand) -> None:
        if command.id in dict(self.commands):
            return
        refusal = ""
        try:
            self._check(command)
        except (TypeError, ValueError) as error:
            refusal = str(error)[:MAX_NOTE_LENGTH]
        else:
            self._obey(now, command)
        self.commands = [*self.commands, (command.id, refusal)][-_REMEMBERED_COMMANDS:]
        # Only the latest refusals are ever shown.
        self.commands[:-MEMO_COMMANDS] = [(earlier, "") for earlier, _ in self.commands[:-MEMO_COMMANDS]]
        self._touch(now)

    def view(self, now: float) -> PoolView:
        members = [
            MemberView(
                name,
                member.stake,
                member.tier,
                reputation=round(member.reputation.value(now) * member.merit, 2),
                trust=round(100 * member.reputation.trust, 2),
                good=member.good,
                missed=member.missed,
                suspect=member.inquiry.suspect_since is not None,
                deactivated=member.deactivated,
                stake_set=member.stake_set,
                joined=member.joined,
            )
            for name, member in sorted(self.members.items())
            if self._is_present(member)
        ]
        return PoolView(
            self.component,
            self.action,
            members,
            # Workers of an older version may still declare an executor that was deactivated, then dropped.
            left=sorted(
                name
                for name, member in self.members.items()
                if member.left or (member.deactivated and not self._is_present(member))
            ),
            epoch=self.epoch,
            next_epoch_at=self.next_epoch_at,
            declared=self.declared,
            reporters=self.reporters.active(now),
            revision=self.revision,
            commands=dict(self.commands[-MEMO_COMMANDS:]),
        )

    def _is_present(self, member: Member) -> bool:
        return not member.left and (member.declared or member.joined is not None or not self.declared)

    def _declare(self, now: float, declaration: Declaration) -> None:
        """Executors that a deploy dropped keep their record, in case workers of the old version still run."""
        if declaration.epoch != self.epoch_length:
            self.epoch_length, self.epoch_began_at = declaration.epoch, now
        self.declared, self.backstop = True, declaration.backstop
        for member in self.members.values():
            member.declared = False
        for name, stake, tier in declaration.executors:
            member = self.members.setdefault(name, Member())
            member.declared = True
            member.stake = member.stake if member.stake_set else stake
            member.tier = tier if member.joined is None else member.tier
        self._forget_departed()

    def _forget_departed(self) -> None:
        gone = [
            name for name, member in self.members.items() if not (member.declared or self._is_present(member))
        ]
        excess = len(json.dumps([*self.members])) - _MAX_NAMES_BYTES
        for name in sorted(gone):
            if len(self.members) <= MAX_EXECUTORS and excess <= 0:
                break
            excess -= len(json.dumps(name))
            del self.members[name]

    def _test(self, now: float, backstop: Backstop, calls: dict[str, tuple[int, int]]) -> None:
        inquiries = {
            name: member.inquiry
            for name, member in self.members.items()
            if self._is_present(member) and not member.deactivated
        }
        for name in weigh_pool(backstop, now, inquiries, calls):
            self.members[name].deactivated = True
            reason = f"its miss rate is nearer {backstop.bad:.0%} than {backstop.good:.0%}, in two tests"
            self._note(protocol.DEACTIVATED, now, name, reason, None)

    def _check(self, command: PoolCommand) -> None:
        if command.values.keys() - self.members.keys():
            names = {name for name, m in self.members.items() if self._is_present(m)} | command.values.keys()
            if len(names) > MAX_EXECUTORS:
                raise ValueError(f"a pool has at most {MAX_EXECUTORS:,} executors")
            if len(json.dumps([*names])) > _MAX_NAMES_BYTES:
                raise ValueError(f"a pool's names may take {_MAX_NAMES_BYTES:,} bytes in all")
        for name, value in command.values.items():
            checked_name("an executor's name", name)
            if command.kind == "join":
                Executor(name, value, tier=command.tier)
                joined = {other: m.joined for other, m in self.members.items() if m.joined is not None}
                if len(json.dumps(joined | dict.fromkeys(command.values, command.meta))) > _MAX_JOINED_BYTES:
                    raise ValueError(
                        f"the names and meta of joined executors may take {_MAX_JOINED_BYTES:,} bytes in all"
                    )
            elif self.declared and name not in self.members:
                raise ValueError(f"the pool has no executor named {name!r}")
            elif command.kind == "stake":
                checked_stake(value)
            elif not 0 <= value <= 100:
                raise ValueError(f"a reputation is from 0 to 100, not {value!r}")

    def _obey(self, now: float, command: PoolCommand) -> None:
        kind, event = command.kind, protocol.POOL_STEERED
        if kind == "epoch":
            self._begin_epoch(now)
        for name, value in sorted(command.values.items()):
            member = self.members.setdefault(name, Member())
            reputation = member.reputation
            if kind in ("join", "stake"):
                member.stake, member.stake_set = value, True
            if kind == "join":
                member.tier, member.joined, member.left = command.tier, command.meta, False
            elif kind == "leave":
                member.left, member.joined = True, None
            elif kind == "reputation":
                member.reputation, member.merit = Reputation(trust=value / 100), 1
            elif kind == "merit":
                member.merit = value / 100
            elif kind == "scale":
                reputation.trust = min(1, reputation.trust * value)
            elif kind == "raise":
                reputation.trust = min(1, reputation.trust + value / 100)
            elif kind == "restore":
                event = protocol.RESTORED if member.deactivated else event
                member.deactivated, member.inquiry, reputation.miss_rate = False, Inquiry(), 0
                self.unreset.append(name)
        self._forget_departed()
        executor = next(iter(command.values)) if len(command.values) == 1 else None
        reason = f"{kind}: {command.reason}" if command.reason else kind
        self._note(event, now, executor, reason[:MAX_NOTE_LENGTH], command.by[:MAX_NOTE_LENGTH])

    def _begin_epoch(self, now: float) -> None:
        self.epoch, self.epoch_began_at = self.epoch + 1, now
        for name, member in sorted(self.members.items()):
            if member.missed_this_epoch or name in self.excluded:
                self.unreset.append(name)
            member.missed_this_epoch, member.reputation.miss_rate = False, 0
        self.excluded = []
        self._touch(now)

    def _note(self, name: str, now: float, executor: str | None, reason: str, by: str | None) -> None:
        self._touch(now)
        out = executor is not None and executor in self.members and self.members[executor].deactivated
        event = Event(
            name,
            id=f"{protocol.pool_id(self.component, self.action)}@{self.revision}",
            at=now,
            component=self.component,
            action=self.action,
            executor=executor,
            state="open" if out else "closed",
            previous="open"
            if name == protocol.RESTORED or (out and name != protocol.DEACTIVATED)
            else "closed",
            reason=reason,
            window_ms=0,
            cooldown_ms=None,
            by=by,
        )
        self.unsent.append(event)

    def _touch(self, now: float) -> None:
        self.revision = max(self.revision + 1, int(now * 1000))
