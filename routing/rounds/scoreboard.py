"""Everything that outlasts a round: scores, flags, weights and the rerun queue. Reputation is the pool's."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass, field, replace
from statistics import fmean, median
from typing import Literal

from tripgate.routing.protocol import PoolCommand
from tripgate.routing.rounds.groups import aptitude
from tripgate.routing.rounds.protocol import (
    FORMAT,
    Batch,
    Forfeit,
    Marks,
    Publication,
    RerunReport,
    RoundReport,
    RoundSummary,
    Standing,
    Standings,
)
from tripgate.routing.rounds.rules import Rules

MAX_QUEUED_BATCHES = 500
_REMEMBERED_ROUNDS = 256
_REMEMBERED_LEAVERS = 100
_SHOWN_ROUNDS = 10
_GROWING_AFTER = 3
_VINDICATING_PASS_RATE = 0.9


@dataclass
class Record:
    score: float | None = None
    type_scores: dict[str, float] = field(default_factory=dict)
    flags: int = 0
    leanings: list[tuple[float, float]] = field(default_factory=list)
    pass_rate: float | None = None  # Of its recent reruns on a reference that the user chose.
    unanswered: int = 0
    outcomes: dict[str, int] = field(default_factory=dict)
    reruns: dict[str, int] = field(default_factory=dict)
    outvoted: int = 0


@dataclass
class Scoreboard:
    component: str
    action: str
    rules: Rules = field(default_factory=Rules)
    records: dict[str, Record] = field(default_factory=dict)
    rounds: int = 0  # The rounds in which someone answered.
    seen: list[str] = field(default_factory=list)
    recent: list[RoundSummary] = field(default_factory=list)
    weights: Publication | None = None
    unpublished: bool = False
    publish_failures: int = 0
    publish_after: float = 0
    queue: list[Batch] = field(default_factory=list)
    backlogs: list[int] = field(default_factory=list)  # The jobs that each of the last rounds found waiting.
    lost_reruns: int = 0
    unsent: list[PoolCommand] = field(default_factory=list)
    format: int = FORMAT
    packed: str = ""  # The whole scoreboard, in place of the other fields, if no payload could hold them.
    has_receiver: bool = False

    @property
    def queued_reruns(self) -> int:
        return sum(batch.jobs for batch in self.queue)

    @property
    def queue_is_growing(self) -> bool:
        rising = self.backlogs == sorted(set(self.backlogs))
        return len(self.backlogs) > _GROWING_AFTER and rising and self.queued_reruns >= self.backlogs[-1]

    def add_round(self, now: float, report: RoundReport) -> None:
        if report.id in self.seen:
            return
        self.seen = [*self.seen, report.id][-_REMEMBERED_ROUNDS:]
        self.rules, self.has_receiver = report.rules, report.has_receiver
        if report.members:
            self._seat(report.members)
        if report.reruns:
            self.backlogs = [*self.backlogs, self.queued_reruns][-_GROWING_AFTER - 1 :]
            self.queue.append(replace(report.reruns, round=self.rounds + 1))
        answered = any(marks.scores for marks in report.marks.values())
        outcomes = sum((Counter(marks.outcomes) for marks in report.marks.values()), Counter[str]())
        note = report.note or ("" if answered else "nobody answered")
        jobs = report.reruns.jobs if report.reruns else 0
        summary = RoundSummary(report.id, now, report.tasks, report.skipped_tasks, dict(outcomes), jobs, note)
        self.recent = [*self.recent, summary][-_SHOWN_ROUNDS:]
        if answered:
            self._score(report)
            if self.rounds % self.rules.publish_every == 0:
                self._weigh(report.id, report.members, self.rounds)

    def add_reruns(self, report: RerunReport) -> None:
        if not (batch := self._dequeue(report.id)):
            return
        rules = self.rules
        penalties = {"failed": rules.fail_factor, "wrong digest": rules.digest_factor}
        points: dict[str, float] = {}
        factors: dict[str, float] = {}
        for name, ruling in report.rulings:
            if (record := self.records.get(name)) is None:
                continue
            record.reruns[ruling] = record.reruns.get(ruling, 0) + 1
            if ruling == "passed":
                points[name] = min(100, points.get(name, 0) + 100 * rules.pass_bonus)
            elif ruling in penalties:
                factors[name] = factors.get(name, 1) * penalties[ruling]
            if report.trusted and ruling != "inconclusive":
                passed = float(ruling == "passed")
                record.pass_rate = _blend(
                    passed if record.pass_rate is None else record.pass_rate, passed, 0.1
                )
        self._steer(report.id, "raise", "passed reruns", points)
        self._steer(report.id, "scale", "failed reruns", factors)
        self._take_back(report.forfeits, batch.round)
        if report.forfeits and self.weights and self.weights.round >= batch.round:
            self._weigh(report.id, list(self.weights.weights), self.weights.round)

    def lose_reruns(self, batch: Batch) -> None:
        """The workflow that held them ended without a report."""
        if self._dequeue(batch.id):
            self.lost_reruns += batch.jobs

    def pardon(self, executor: str) -> None:
        if record := self.records.get(executor):
            record.flags, record.leanings = 0, []

    def published(self, now: float, publication: Publication, *, delivered: bool) -> None:
        self.publish_failures = 0 if delivered else self.publish_failures + 1
        if not delivered:
            self.publish_after = now + min(300, 2 ** min(self.publish_failures - 1, 9))
        elif publication == self.weights:
            self.unpublished = False

    def view(self) -> Standings:
        executors = {
            name: Standing(
                record.score,
                dict(record.type_scores),
                record.flags,
                record.flags >= self.rules.flag_limit,
                record.unanswered,
                dict(record.outcomes),
                dict(record.reruns),
                record.outvoted,
            )
            for name, record in sorted(self.records.items())
        }
        return Standings(
            self.component,
            self.action,
            self.rounds,
            executors,
            weights=self.weights.weights if self.weights else {},
            weights_round=self.weights.round if self.weights else 0,
            publish_failures=self.publish_failures,
            queued_reruns=self.queued_reruns,
            queue_is_growing=self.queue_is_growing,
            queue_is_full=len(self.queue) >= MAX_QUEUED_BATCHES,
            lost_reruns=self.lost_reruns,
            settled=not (self.queue or self.unsent or self.unpublished),
            recent=self.recent,
        )

    def _seat(self, members: list[str]) -> None:
        """Those who left keep their record while there is room, so that leaving wipes no flag."""
        for name in members:
            self.records.setdefault(name, Record())
        gone = sorted(self.records.keys() - set(members), key=lambda name: (self.records[name].flags, name))
        for name in gone[: max(0, len(gone) - _REMEMBERED_LEAVERS)]:
            del self.records[name]

    def _score(self, report: RoundReport) -> None:
        self.rounds += 1
        scores = [record.score for record in self.records.values() if record.score is not None]
        fair_start = median(scores) if scores else 1
        factors = {}
        for name, marks in sorted(report.marks.items()):
            record = self.records.setdefault(name, Record())
            record.outcomes = dict(Counter(record.outcomes) + Counter(marks.outcomes))
            record.unanswered = 0 if marks.scores else record.unanswered + sum(marks.outcomes.values())
            record.outvoted += marks.outvoted
            if marks.scores:
                self._blend_in(record, marks, fair_start)
            if marks.leaning:
                self._watch(record, marks.leaning, is_a_vote=marks.leaning_is_a_vote)
            if violations := marks.outcomes.get("violation"):
                factors[name] = self.rules.violation_factor**violations
        self._steer(report.id, "scale", "violations", factors)

    def _blend_in(self, record: Record, marks: Marks, fair_start: float) -> None:
        """The pool's reputation is a factor of every type's, so it drops out of the weighted mean."""
        rules, before = self.rules, fair_start if record.score is None else record.score
        weighted = [
            (score, rules.types.get(kind, 1) * aptitude(record.type_scores, kind))
            for kind, scores in sorted(marks.scores.items())
            for score in scores
        ]
        record.score = _blend(before, fmean(*zip(*weighted, strict=True)), rules.alpha)
        for kind, scores in marks.scores.items():
            record.type_scores[kind] = _blend(
                record.type_scores.get(kind, before), fmean(scores), rules.alpha
            )
        record.type_scores = {
            kind: score for kind, score in record.type_scores.items() if kind in rules.types
        }

    def _take_back(self, forfeits: list[Forfeit], of_round: int) -> None:
        """As if those replies had scored 0 in their round."""
        part = self.rules.alpha * (1 - self.rules.alpha) ** max(0, self.rounds - of_round)
        for forfeit in forfeits:
            if (record := self.records.get(forfeit.executor)) and record.score is not None:
                record.score = max(0, round(record.score - part * forfeit.of_round, 6))
                if (score := record.type_scores.get(forfeit.type)) is not None:
                    record.type_scores[forfeit.type] = max(0, round(score - part * forfeit.of_type, 6))

    def _watch(self, record: Record, leaning: tuple[float, float], *, is_a_vote: bool) -> None:
        if is_a_vote and record.pass_rate is None:  # No reference has said which side is wrong.
            return
        rules = self.rules
        record.leanings = [*record.leanings, leaning][-rules.collusion_rounds :]
        fellows, auditors = (round(fmean(side), 6) for side in zip(*record.leanings, strict=True))
        if (
            len(record.leanings) == rules.collusion_rounds
            and fellows > rules.collusion_above
            and auditors < rules.collusion_below
            # With a high pass rate, it is the auditors who are wrong.
            and (record.pass_rate or 0) < _VINDICATING_PASS_RATE
        ):
            record.flags, record.leanings = record.flags + 1, []

    def _weigh(self, cause: str, members: list[str], number: int) -> None:
        scores = {
            name: 0 if record.flags >= self.rules.flag_limit else record.score
            for name, record in sorted(self.records.items())
            if record.score is not None and name in members
        }
        total, best = sum(scores.values()), max(scores.values(), default=0)
        weights = {name: scores.get(name, 0) / total if total else 0 for name in sorted(members)}
        self.weights, self.unpublished = Publication(number, weights), self.has_receiver
        if self.rules.apply_weights:
            merits = {name: 100 * (score / best) if best else 0 for name, score in scores.items()}
            self._steer(cause, "merit", f"the weights of round {number}", merits)

    def _dequeue(self, batch_id: str) -> Batch | None:
        found = next((batch for batch in self.queue if batch.id == batch_id), None)
        self.queue = [batch for batch in self.queue if batch.id != batch_id]
        return found

    def _steer(
        self, cause: str, kind: Literal["scale", "raise", "merit"], reason: str, values: dict[str, float]
    ) -> None:
        if values:
            command_id = hashlib.sha256(f"{cause}/{kind}".encode()).hexdigest()[:32]
            self.unsent.append(PoolCommand(command_id, kind, "verification rounds", reason, values))


def _blend(average: float, latest: float, alpha: float) -> float:
    return round(average + alpha * (latest - average), 6)
