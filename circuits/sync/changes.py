"""The list that the bulletin keeps: which workflows changed last, and what kinds of process are present."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from tripgate.circuits.sync.reports import FORMAT

# A process says what it is with a notice that names no workflow, which is all that a 0.1.0 bulletin takes.
_LINK = "tripgate-link/"  # Then the Redis server that it listens to, if any.
_RECEIVER = "tripgate-receiver/"  # Then a kind of receiver that it has.
_SECONDS = {_LINK: 900.0, _RECEIVER: 86400.0}  # How long such a notice holds.

_NOTICES = 100
_NOTICE_BYTES = 6000  # Every process downloads the list with each change.
_LONGEST_NOTICE = 255
_MOST_PRESENT = 32


def link_notice(redis_server: str | None) -> str:
    return _LINK + (redis_server or "none")


def receiver_notice(kind: str) -> str:
    return _RECEIVER + kind


@dataclass(frozen=True, slots=True)
class ChangeList:
    """`notices` are workflow ids, oldest first. `position` counts all notices of this `epoch`."""

    epoch: str = ""
    position: int = 0
    notices: list[str] = field(default_factory=list)
    format: int = FORMAT
    present: dict[str, float] = field(
        default_factory=dict
    )  # Notices about processes, and when each last came.

    def after(self, now: float, posted: list[str]) -> ChangeList:
        present, changes = dict(self.present), []
        for notice in posted:
            if not (notice.isascii() and notice.isprintable() and len(notice) <= _LONGEST_NOTICE):
                continue
            if kind := _kind(notice):
                if notice in present:  # Not at a newcomer's notice: the others have yet to answer it.
                    present = {
                        n: at for n, at in present.items() if _kind(n) != kind or now - at < _SECONDS[kind]
                    }
                present.pop(notice, None)
                present[notice] = now
            else:
                changes.append(notice)
        notices = [*self.notices, *changes][-_NOTICES:]
        while sum(map(len, notices)) > _NOTICE_BYTES:
            del notices[0]
        latest = sorted(present.items(), key=lambda item: item[1])[-_MOST_PRESENT:]
        return ChangeList(self.epoch, self.position + len(changes), notices, present=dict(latest))

    def since(self, earlier: ChangeList) -> list[str] | None:
        """The notices posted after `earlier`, or None if some have already dropped off."""
        unseen = self.position - (earlier.position if earlier.epoch == self.epoch else 0)
        return self.notices[len(self.notices) - unseen :] if 0 <= unseen <= len(self.notices) else None

    def due(self, now: float, own: Iterable[str], luck: float) -> list[str]:
        """Those of a process's own notices that it must post. A fleet on one link has no need to repeat it."""
        return [
            notice
            for notice in own
            if notice not in self.present
            or (
                now - self.present[notice] > _SECONDS[_kind(notice)] * (0.25 + 0.25 * luck)
                and not self.is_only_link(notice)
            )
        ]

    def is_only_link(self, notice: str) -> bool:
        return [each for each in self.present if each.startswith(_LINK)] == [notice]

    def has_receiver(self, now: float, kind: str) -> bool:
        at = self.present.get(receiver_notice(kind))
        return at is not None and now - at < _SECONDS[_RECEIVER]


def is_change(notice: str) -> bool:
    return not _kind(notice)


def _kind(notice: str) -> str:
    return _LINK if notice.startswith(_LINK) else _RECEIVER if notice.startswith(_RECEIVER) else ""
