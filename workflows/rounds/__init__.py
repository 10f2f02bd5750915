"""The workflows of verification rounds."""

from tripgate.workflows.rounds.reruns import RerunsWorkflow
from tripgate.workflows.rounds.round import RoundWorkflow
from tripgate.workflows.rounds.scoreboard import ScoreboardWorkflow

WORKFLOWS: list[type] = [RoundWorkflow, RerunsWorkflow, ScoreboardWorkflow]

__all__ = ["WORKFLOWS", "RerunsWorkflow", "RoundWorkflow", "ScoreboardWorkflow"]
