"""The operator's client."""

from tripgate.operator.circuits import Circuits
from tripgate.operator.errors import NoWorkerError, RefusedError, UnknownReviewError
from tripgate.operator.pools import ExecutorStatus, Pools, PoolStatus
from tripgate.operator.reviews import PendingReview

__all__ = [
    "Circuits",
    "ExecutorStatus",
    "NoWorkerError",
    "PendingReview",
    "PoolStatus",
    "Pools",
    "RefusedError",
    "UnknownReviewError",
]
