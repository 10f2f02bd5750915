"""From a round's graded replies to marks and rulings. A known answer or a reference decides, never a vote."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations
from statistics import fmean

from tripgate.routing.rounds.checks import Checks, known, matches
from tripgate.routing.rounds.protocol import Answered, Challenge, Findings, Graded, Marks, Rerun, Ruling
from tripgate.routing.rounds.rules import Rules, fraction

QUORUM = 3
SCORED = ("valid", "invalid", "violation")


class Panel:
    """The valid replies to one task, compared with each other and with the known answer."""

    def __init__(self, answered: Answered, checks: Checks, rules: Rules) -> None:
        self.answered = answered
        self.task = task = answered.challenge.task
        self.valid = {reply.seat.executor: reply for reply in answered.replies if reply.outcome == "valid"}
        # Pairs that could not be told apart or alike are left out.
        self._agreement: dict[str, dict[str, float]] = {name: {} for name in self.valid}
        self._allies = dict.fromkeys(self.valid, 0)
        for (a, ours), (b, theirs) in (
            combinations(self.valid.items(), 2) if len(self.valid) >= QUORUM else ()
        ):
            match = matches(checks, task, ours.value, theirs.value, rules.agreement, quick=True)
            if match is not None:
                agreed = fraction("an agreement", checks.quick_agreement(task, ours.value, theirs.value))
                self._agreement[a][b] = self._agreement[b][a] = agreed
                self._allies[a] += match
                self._allies[b] += match
        self.right = {
            name: matches(checks, task, reply.value, known(task), rules.agreement, quick=True)
            for name, reply in self.valid.items()
            if task.known is not None
        }

    def outvoted(self) -> list[str]:
        """Those that more than half of the other replies contradict."""
        against = {name: len(self._agreement[name]) - self._allies[name] for name in self.valid}
        return [name for name in self.valid if 2 * against[name] > len(self.valid) - 1]

    def leanings(self) -> list[tuple[str, dict[str, float], float]]:
        """For each primary: its agreement with each fellow, and with the auditors.

        An auditor that is simply wrong must not make honest primaries look like a ring. It counts only if
        the known answer or else another reply backs it, and it has not lost the pool's trust.
        """
        primaries, found = self._in_role("primary"), []
        for name in primaries:
            agreed = self._agreement[name]
            witnesses = [
                auditor
                for auditor in self._in_role("auditor")
                if auditor in agreed
                and self.right.get(auditor, self._allies[auditor] > 0)
                and 2 * self.valid[auditor].seat.trust >= self.valid[name].seat.trust
            ]
            if witnesses and (fellows := {other: agreed[other] for other in primaries if other in agreed}):
                found.append((name, fellows, fmean(agreed[auditor] for auditor in witnesses)))
        return found

    def _in_role(self, role: str) -> list[str]:
        return [name for name, reply in self.valid.items() if reply.seat.role == role]


def findings(
    panels: list[Panel], rules: Rules, *, has_reference: bool, reference_name: str | None = None
) -> Findings:
    """The executor that does the reruns is not checked against itself."""
    marks: defaultdict[str, Marks] = defaultdict(Marks)
    for panel in panels:
        for reply in panel.answered.replies:
            own = marks[reply.seat.executor]
            own.outcomes[reply.outcome] = own.outcomes.get(reply.outcome, 0) + 1
            if reply.outcome in SCORED:
                own.scores.setdefault(panel.task.type, []).append(reply.quality)
        for name in panel.outvoted():
            marks[name].outvoted += 1
    decidable = [panel for panel in panels if has_reference or panel.task.known is not None]
    _note_leanings(decidable, marks)
    jobs = [_rerun(panel, marks, rules, reference_name) for panel in decidable]
    return Findings(dict(marks), [job for job in jobs if job.replies])


def _note_leanings(panels: list[Panel], marks: dict[str, Marks]) -> None:
    with_fellows: defaultdict[str, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with_auditors: defaultdict[str, list[float]] = defaultdict(list)
    for panel in panels:
        for name, fellows, auditors in panel.leanings():
            marks[name].leaning_is_a_vote |= panel.task.known is None
            with_auditors[name].append(auditors)
            for fellow, agreed in fellows.items():
                with_fellows[name][fellow].append(agreed)
    for name, samples in with_auditors.items():
        # The closest fellow, not the mean: an honest third primary would hide a colluding pair.
        closest = max(map(fmean, with_fellows[name].values()))
        marks[name].leaning = round(closest, 3), round(fmean(samples), 3)


def _rerun(panel: Panel, marks: dict[str, Marks], rules: Rules, reference_name: str | None) -> Rerun:
    replies = {name: reply for name, reply in panel.valid.items() if name != reference_name}
    kind, on_credit = panel.task.type, {}
    for name, reply in replies.items():
        if panel.right.get(name) is None:
            scores = marks[name].scores
            whole = sum(rules.types.get(each, 1) * len(scores[each]) for each in scores)
            on_credit[name] = (
                reply.quality * rules.types.get(kind, 1) / whole,
                reply.quality / len(scores[kind]),
            )
    return Rerun(panel.answered.challenge, list(replies.values()), on_credit=on_credit)


def rulings(job: Rerun, reference: Graded | None, checks: Checks, rules: Rules) -> list[tuple[str, Ruling]]:
    """By the known answer, and where that cannot tell, by the reference's."""
    task = job.challenge.task
    truths = [] if task.known is None else [known(task)]
    if reference is not None:
        if (
            reference.outcome != "valid"
            or _has_wrong_digest(job.challenge, reference)
            or any(matches(checks, task, reference.value, it, rules.agreement) is False for it in truths)
        ):
            return job.inconclusive()
        truths.append(reference.value)

    def ruling(reply: Graded) -> Ruling:
        if reference and reply.digest and reference.digest and reply.digest != reference.digest:
            return "wrong digest"
        for truth in truths:
            if (match := matches(checks, task, reply.value, truth, rules.agreement)) is not None:
                return "passed" if match else "failed"
        return "inconclusive"

    return [(reply.seat.executor, ruling(reply)) for reply in job.replies]


def _has_wrong_digest(challenge: Challenge, reference: Graded) -> bool:
    return isinstance(challenge.task.digest, str) and reference.digest not in (None, challenge.task.digest)
