"""Verification rounds: check a pool's executors against each other and against known answers."""

from tripgate.activities.rounds.model_checks import ModelChecks
from tripgate.rounds.rounds import Rounds
from tripgate.routing.rounds.checks import Checks
from tripgate.routing.rounds.protocol import Standings
from tripgate.routing.rounds.rules import Rules
from tripgate.routing.rounds.similarity import CANNOT_TELL
from tripgate.routing.rounds.tasks import Answer, Assignment, Task

__all__ = [
    "CANNOT_TELL",
    "Answer",
    "Assignment",
    "Checks",
    "ModelChecks",
    "Rounds",
    "Rules",
    "Standings",
    "Task",
]
