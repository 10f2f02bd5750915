"""Rounds and their standings in words, for the UI's pages, the CLI and the demo."""

from tripgate.circuits.wording import counted, counts_in_words
from tripgate.routing.rounds.protocol import RoundSummary, Standing, Standings


def flags(standing: Standing) -> str:
    return f"{standing.flags}{' (barred)' if standing.barred else ''}"


def round_in_words(summary: RoundSummary) -> str:
    parts = [
        counted(summary.tasks, "task") if summary.tasks else "",
        f"{summary.skipped_tasks} skipped" if summary.skipped_tasks else "",
        counts_in_words(summary.outcomes),
        counted(summary.reruns, "rerun") if summary.reruns else "",
        summary.note,
    ]
    return "; ".join(filter(None, parts))


def facts(view: Standings) -> list[tuple[str, str]]:
    weights = f"from round {view.weights_round:,}" if view.weights_round else "none yet"
    if view.publish_failures:
        weights += f"; the receiver has failed {counted(view.publish_failures, 'time')} in a row"
    queue = f"{view.queued_reruns:,} waiting"
    if view.queue_is_full or view.queue_is_growing:
        queue += "; it is full" if view.queue_is_full else "; it keeps growing"
    if view.lost_reruns:
        queue += f"; {view.lost_reruns:,} ended without a ruling"
    return [("Rounds scored", f"{view.rounds:,}"), ("Weights", weights), ("Rerun queue", queue)]


def executor_rows(standings: Standings) -> list[dict[str, str]]:
    weights = standings.weights
    best_first = sorted(standings.executors.items(), key=lambda item: -(item[1].score or 0))
    return [
        {
            "EXECUTOR": name,
            "SCORE": "" if standing.score is None else f"{standing.score:.2f}",
            "WEIGHT": f"{weights[name]:.3f}" if name in weights else "",
            "FLAGS": flags(standing) if standing.flags else "",
            "REPLIES": counts_in_words(standing.outcomes),
            "OUTVOTED": f"{standing.outvoted:,}" if standing.outvoted else "",
            "RERUNS": counts_in_words(standing.reruns),
        }
        for name, standing in best_first
    ]
