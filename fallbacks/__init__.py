"""Ready-made fallbacks. Call one to make it: `gate(..., fallback=fallbacks.raw_input())`."""

from tripgate.fallbacks.context import Why, why
from tripgate.fallbacks.deferred import fail_fast, human_review, wait_for_recovery
from tripgate.fallbacks.errors import Unavailable
from tripgate.fallbacks.second_model import other_model
from tripgate.fallbacks.values import NoOpResult, classify, constant, no_op, raw_input

__all__ = [
    "NoOpResult",
    "Unavailable",
    "Why",
    "classify",
    "constant",
    "fail_fast",
    "human_review",
    "no_op",
    "other_model",
    "raw_input",
    "wait_for_recovery",
    "why",
]
