"""The workflows that every circuit worker runs."""

from tripgate.workflows.alert_burst import AlertBurstWorkflow
from tripgate.workflows.bulletin import BulletinWorkflow
from tripgate.workflows.circuit import CircuitWorkflow, ProviderCircuitWorkflow
from tripgate.workflows.pool import PoolWorkflow
from tripgate.workflows.review import ReviewWorkflow

WORKFLOWS: list[type] = [
    CircuitWorkflow,
    ProviderCircuitWorkflow,
    BulletinWorkflow,
    PoolWorkflow,
    ReviewWorkflow,
    AlertBurstWorkflow,
]
