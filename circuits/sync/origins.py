"""Tells a worker, a build or an action that fails alone from a model that is down.

A call's origin is a text of names with spaces between. A name's first letter is its kind. A worker's name begins
with its task queue's, and a slash.
"""

from __future__ import annotations

import hashlib
import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from tripgate.circuits.faults import fault

WORKER, BUILD, ACTION = "w", "b", "a"

_ANSWERED_SECONDS = 30.0  # For so long after another's answer, what fails alone counts for nothing.
# For so long after another's answer, an alarm that rests on one name waits for the others.
_DOUBT_SECONDS = 10.0
_LONGEST_AWAITED_CALL = 60.0
_LONGEST_CHANCE_RUN = 8
_CHANCE_SECONDS = 60.0
_MOST_NAMES = 500
# What one worker's own settings or network can cause.
_OF_A_WORKER = frozenset(
    each.signature for each in (fault.KEY_REJECTED, fault.OUT_OF_CREDIT, fault.MODEL_GONE, fault.UNREACHABLE)
)


def name_of(kind: str, text: str) -> str:
    return kind + hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=5).hexdigest()


def _are_peers(worker: str, other: str) -> bool:
    return worker.partition("/")[0] == other.partition("/")[0]


@dataclass(slots=True)
class Seen:
    """The latest calls from one origin in a report, or under one name in a workflow."""

    good_began: float = 0  # When the latest good call began.
    good_ended: float = 0
    # When the first few failures after the latest good call began, and the last one.
    failed: tuple[float, ...] = ()
    signature: str = ""  # The last failure's.
    recovered: int = 0  # The longest run of failures that a good call has ended. Only a report keeps it.
    reporter: str = ""  # Only a workflow keeps it.

    def add_good(self, began: float, ended: float) -> None:
        if began >= self.good_began:
            self.good_began, self.good_ended = began, ended
            if self.failed:
                later = tuple(each for each in self.failed if each > began)
                self.recovered, self.failed = max(self.recovered, len(self.failed) - len(later)), later

    def add_failure(self, began: float, signature: str) -> None:
        if began > self.good_began:
            failed = sorted([*self.failed, began])
            del failed[_LONGEST_CHANCE_RUN:-1]
            self.failed, self.signature = tuple(failed), signature


@dataclass(slots=True)
class Origins:
    """A name fails alone if its calls keep failing, and another of its kind has been answered since they began to."""

    seen: dict[str, Seen] = field(default_factory=dict)  # By name, the one heard of longest ago first.
    alone: list[str] = field(default_factory=list)
    # Where all fail now and then, some have short runs of failures by chance. By kind, the longest lately and when.
    chance_runs: dict[str, tuple[int, float]] = field(default_factory=dict)

    def take(
        self, now: float, reporter: str, news: Mapping[str, Seen], correction: float, *, with_failures: bool
    ) -> None:
        for origin, told in news.items():
            for name in origin.split():
                seen = self.seen[name] = self.seen.pop(name, Seen())
                seen.reporter = reporter
                if told.good_ended:
                    seen.add_good(told.good_began + correction, told.good_ended + correction)
                for began in told.failed if with_failures else ():
                    seen.add_failure(began + correction, told.signature)
                if (run := max(seen.recovered, told.recovered)) >= self._chance_run(now, name):
                    self.chance_runs[name[0]] = min(run, _LONGEST_CHANCE_RUN), now
                seen.recovered = 0
        for name in list(self.seen)[:-_MOST_NAMES]:
            del self.seen[name]

    def find_alone(self, now: float) -> dict[str, tuple[float, float]]:
        """Renews `alone`. Returns the span in which each such name's failures count for nothing."""
        spans = {}
        for name, seen, other in self._failing_beside_others():
            is_more_than_chance = len(seen.failed) > self._chance_run(now, name) or name in self.alone
            # A good call that began before the failures says nothing: the model may have gone down since.
            if is_more_than_chance and other.good_began > seen.failed[0]:
                spans[name] = seen.good_began, other.good_ended + _ANSWERED_SECONDS
        # The report that shows a name answered again may bring its last failures too.
        recovered = {name: (0.0, self.seen[name].good_began) for name in self.alone if name in self.seen}
        self.alone = [name for name, (_, until) in spans.items() if self.seen[name].failed[-1] <= until]
        return recovered | spans

    def awaits_others(self, alarm_at: float, in_flight: Mapping[str, list[float]]) -> bool:
        """Whether the alarm rests on one name, while others were answered just before or may be soon.

        `in_flight` holds the starts of each reporter's unfinished calls.
        """
        awaited = {
            name for name, starts in in_flight.items() if alarm_at - max(starts) < _LONGEST_AWAITED_CALL
        }
        for kind in (WORKER, BUILD, ACTION):
            # After one failure, what raised the alarm must have come from others too.
            if (name := self.only_failing(kind)) is None or len(self.seen[name].failed) < 2:
                continue
            suspect, others = self.seen[name], self._of_kind(kind)
            del others[name]
            busy = awaited - {suspect.reporter} if kind == WORKER else set()
            if kind == WORKER and suspect.signature not in _OF_A_WORKER:
                # Then only a worker on the same task queue is worth waiting for, as it will soon get a call.
                strangers = [other for other in others if not _are_peers(name, other)]
                busy -= {others.pop(other).reporter for other in strangers}
            if busy or any(alarm_at - each.good_ended < _DOUBT_SECONDS for each in others.values()):
                return True
        return False

    def only_failing(self, kind: str) -> str | None:
        """The one name of this kind that has failed since any was answered, if there is just one."""
        known = self._of_kind(kind)
        last_good = max((seen.good_began for seen in known.values()), default=0)
        failing = [name for name, seen in known.items() if seen.failed and seen.failed[-1] > last_good]
        return failing[0] if len(failing) == 1 else None

    def forget_outage(self) -> None:
        """Its failures were nobody's own. What failed alone before it still does."""
        for name, seen in self.seen.items():
            if name not in self.alone:
                seen.failed = ()

    def _of_kind(self, kind: str) -> dict[str, Seen]:
        return {name: seen for name, seen in self.seen.items() if name.startswith(kind)}

    def _failing_beside_others(self) -> Iterator[tuple[str, Seen, Seen]]:
        """Each name that has failures, with the other of its kind that was answered last."""
        failing = {name: seen for name, seen in self.seen.items() if seen.failed}
        for kind in sorted({name[0] for name in failing}):
            latest = heapq.nlargest(2, self._of_kind(kind).values(), key=lambda seen: seen.good_began)
            for name, seen in failing.items():
                if name[0] == kind and (others := [each for each in latest if each is not seen]):
                    yield name, seen, others[0]

    def _chance_run(self, now: float, name: str) -> int:
        run, at = self.chance_runs.get(name[0], (1, now))
        return run if now - at < _CHANCE_SECONDS else 1
