"""From a round's graded replies to each executor's marks, and to the reruns that they call for."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations
from random import Random
from statistics import fmean

from tripgate.routing.rounds.checks import Checks, agreement, known, matches
from tripgate.routing.rounds.protocol import Answered, Challenge, Findings, Graded, Marks, Rerun, Ruling
from tripgate.routing.rounds.rules import Rules

QUORUM = 3
SCORED = ("valid", "invalid", "violation")


class Panel:
    """The valid replies to one task, compared with each other and with the known answer."""

    def __init__(self, answered: Answered, checks: Checks, rules: Rules) -> None:
        self.answered = answered
        task = answered.challenge.task
        self._valid = {reply.seat.executor: reply for reply in answered.replies if reply.outcome == "valid"}
        self._agreement: dict[str, dict[str, float]] = {name: {} for name in self._valid}
        self._allies = dict.fromkeys(self._valid, 0)
        self._has_quorum = len(self._valid) >= QUORUM
        for (a, ours), (b, theirs) in combinations(self._valid.items(), 2) if self._has_quorum else ():
            self._agreement[a][b] = self._agreement[b][a] = agreement(checks, task, ours.value, theirs.value)
            if matches(checks, task, ours.value, theirs.value, rules.agreement):
                self._allies[a] += 1
                self._allies[b] += 1
        self._right = {
            name: matches(checks, task, reply.value, known(task), rules.agreement)
            for name, reply in self._valid.items()
            if task.known is not None
        }

    def score(self, reply: Graded) -> float:
        others = self._agreement.get(reply.seat.executor)
        return reply.quality * (fmean(others.values()) if others else 1)

    def leanings(self) -> list[tuple[str, dict[str, float], float]]:
        """For each primary: its agreement with each fellow, and with the auditors.

        An auditor that is simply wrong must not make honest primaries look like a ring. It counts only if
        the known answer or else another reply backs it, and it has not lost the pool's trust.
        """
        primaries, found = self._in_role("primary"), []
        for name in primaries if self._has_quorum else ():
            agreed = self._agreement[name]
            witnesses = [
                auditor
                for auditor in self._in_role("auditor")
                if self._right.get(auditor, self._allies[auditor] > 0)
                and 2 * self._valid[auditor].seat.trust >= self._valid[name].seat.trust
            ]
            if witnesses and (fellows := {other: agreed[other] for other in primaries if other != name}):
                found.append((name, fellows, fmean(agreed[auditor] for auditor in witnesses)))
        return found

    def rerun(self, random: Random, reference: str | None) -> Rerun | None:
        primaries = [name for name in self._in_role("primary") if name != reference]
        if not primaries:
            return None
        chosen = [name for name in primaries if self._diverges(name)] or [random.choice(primaries)]
        # An executor that lost trust is seldom a primary again, so this is its way back. It costs no call.
        chosen += [
            name
            for name in self._in_role("auditor")
            if self._valid[name].seat.trust < 1 and name != reference
        ]
        agreeing = [name for name in self._valid if self._has_quorum and not self._diverges(name)]
        typical = max(agreeing, key=lambda name: sum(self._agreement[name].values()), default=None)
        consensus = None if typical is None else self._valid[typical]
        return Rerun(self.answered.challenge, [self._valid[name] for name in chosen], consensus)

    def _in_role(self, role: str) -> list[str]:
        return [name for name, reply in self._valid.items() if reply.seat.role == role]

    def _diverges(self, name: str) -> bool:
        outvoted = self._has_quorum and 2 * self._allies[name] < len(self._valid) - 1
        return outvoted or not self._right.get(name, True)


def findings(panels: list[Panel], random: Random, reference: str | None = None) -> Findings:
    """`reference` names the executor that does the reruns, which is not checked against itself."""
    marks: defaultdict[str, Marks] = defaultdict(Marks)
    with_fellows: defaultdict[str, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with_auditors: defaultdict[str, list[float]] = defaultdict(list)
    for panel in panels:
        for reply in panel.answered.replies:
            own = marks[reply.seat.executor]
            own.outcomes[reply.outcome] = own.outcomes.get(reply.outcome, 0) + 1
            if reply.outcome in SCORED:
                own.scores.setdefault(panel.answered.challenge.task.type, []).append(panel.score(reply))
        for name, fellows, auditors in panel.leanings():
            with_auditors[name].append(auditors)
            for fellow, agreed in fellows.items():
                with_fellows[name][fellow].append(agreed)
    for name, samples in with_auditors.items():
        # The closest fellow, not the mean: an honest third primary would hide a colluding pair.
        closest = max(map(fmean, with_fellows[name].values()))
        marks[name].leaning = round(closest, 3), round(fmean(samples), 3)
    return Findings(dict(marks), [job for panel in panels if (job := panel.rerun(random, reference))])


def rulings(
    job: Rerun, reference: Graded, checks: Checks, rules: Rules, *, trusted: bool
) -> list[tuple[str, Ruling]]:
    """A reference that the user did not choose is believed only when something else backs it."""
    challenge = job.challenge

    def agrees(value: object) -> bool:
        return matches(checks, challenge.task, value, reference.value, rules.agreement)

    if reference.outcome != "valid" or _has_wrong_digest(challenge, reference):
        sound = False
    elif challenge.task.known is not None:
        sound = agrees(known(challenge.task))
    else:
        sound = trusted or (job.consensus is not None and agrees(job.consensus.value))

    def ruling(reply: Graded) -> Ruling:
        if not sound:
            return "inconclusive"
        if trusted and reply.digest and reference.digest and reply.digest != reference.digest:
            return "wrong digest"
        return "passed" if agrees(reply.value) else "failed"

    return [(reply.seat.executor, ruling(reply)) for reply in job.replies]


def _has_wrong_digest(challenge: Challenge, reference: Graded) -> bool:
    return isinstance(challenge.task.digest, str) and reference.digest not in (None, challenge.task.digest)
