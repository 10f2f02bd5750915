"""Verification rounds: check a pool's executors against each other and against known answers."""

from tripgate.rounds.rounds import Rounds
from tripgate.routing.rounds.checks import Checks
from tripgate.routing.rounds.protocol import Standings
from tripgate.routing.rounds.rules import Rules
from tripgate.routing.rounds.tasks import Answer, Assignment, Task

__all__ = ["Answer", "Assignment", "Checks", "Rounds", "Rules", "Standings", "Task"]
