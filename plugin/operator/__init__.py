"""The operator's client."""

from tripgate.operator.affected import Affected, AffectedWorkflow
from tripgate.operator.circuits import Circuits
from tripgate.operator.degraded_calls import DegradedCall
from tripgate.operator.errors import NoWorkerError, RefusedError, UnknownReviewError
from tripgate.operator.pools import ExecutorStatus, Pools, PoolStatus
from tripgate.operator.reviews import PendingReview

__all__ = [
    "Affected",
    "AffectedWorkflow",
    "Circuits",
    "DegradedCall",
    "ExecutorStatus",
    "NoWorkerError",
    "PendingReview",
    "PoolStatus",
    "Pools",
    "RefusedError",
    "UnknownReviewError",
]
