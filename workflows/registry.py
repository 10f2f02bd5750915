"""The workflows that every circuit worker runs."""

from tripgate.workflows.bulletin import BulletinWorkflow
from tripgate.workflows.circuit import CircuitWorkflow
from tripgate.workflows.pool import PoolWorkflow
from tripgate.workflows.review import ReviewWorkflow

WORKFLOWS: list[type] = [CircuitWorkflow, BulletinWorkflow, PoolWorkflow, ReviewWorkflow]
