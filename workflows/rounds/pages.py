"""Rounds and their scoreboard in the Temporal UI, as Markdown."""

from __future__ import annotations

from tripgate.circuits.wording import counted, counts_in_words, moment
from tripgate.routing.rounds.protocol import Answered, RoundReport, Standings
from tripgate.routing.rounds.wording import facts, flags, round_in_words
from tripgate.workflows.details import code

_LISTED = 100


def scoreboard_page(view: Standings) -> str:
    lines = [f"## Verification rounds: {code(view.component)} / {code(view.action)}", ""]
    lines += [f"- **{label}:** {fact}" for label, fact in facts(view)]
    lines += ["", "### Executors, worst first", ""]
    worst_first = sorted(view.executors.items(), key=lambda item: (-item[1].flags, item[1].score or 0))
    for name, standing in worst_first[:_LISTED]:
        parts = [
            "no score yet" if standing.score is None else f"score **{standing.score:.2f}**",
            f"weight {view.weights[name]:.3f}" if name in view.weights else "",
            f"**collusion flags {flags(standing)}**" if standing.flags else "",
            f"replies {counts_in_words(standing.outcomes)}" if standing.outcomes else "",
            f"outvoted {counted(standing.outvoted, 'time')}" if standing.outvoted else "",
            f"reruns {counts_in_words(standing.reruns)}" if standing.reruns else "",
        ]
        lines.append(f"- {code(name)}: {'; '.join(filter(None, parts))}")
    if len(worst_first) > _LISTED:
        lines.append(f"- and {len(worst_first) - _LISTED:,} that are doing better")
    lines += ["", "### Recent rounds", ""]
    lines += [f"- {moment(summary.at)}: {code(round_in_words(summary))}" for summary in reversed(view.recent)]
    return "\n".join(
        [*lines, "", "To clear an executor's flags, send the signal `pardon` with its name in double quotes."]
    )


def round_page(report: RoundReport, answered: list[Answered]) -> str:
    lines = [f"## Round of {counted(report.tasks, 'task')}", ""]
    if report.note:
        lines += [code(report.note), ""]
    for name, marks in sorted(report.marks.items()):
        scores = [score for of_type in marks.scores.values() for score in of_type]
        mean = f"; mean score **{sum(scores) / len(scores):.2f}**" if scores else ""
        reasons = {reply.why for each in answered for reply in each.replies if reply.seat.executor == name}
        why = "".join(f"; {code(reason)}" for reason in sorted(reasons - {""})[:3])
        lines.append(f"- {code(name)}: {counts_in_words(marks.outcomes)}{mean}{why}")
    return "\n".join(lines)
