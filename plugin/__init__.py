"""Tripgate: a durable circuit breaker for LLM calls on Temporal."""

from importlib import import_module
from typing import TYPE_CHECKING

from tripgate import fallbacks
from tripgate.activities.gate.decorator import gate
from tripgate.activities.gate.fallback_watch import FallbackWatch, watch_fallbacks
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.running import current_executor, starting_over
from tripgate.circuits.events import Event
from tripgate.circuits.faults import require_answer
from tripgate.circuits.judging import NoOp, Verdict, judge
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status
from tripgate.routing.backstop import Backstop
from tripgate.routing.pool import Executor, Pool
from tripgate.workflows.execute_gated import execute_gated, wait_for_review

if TYPE_CHECKING:
    from tripgate.activities.integrations.inference import Endpoint, Prompt, inference_activity
    from tripgate.operator import Circuits
    from tripgate.operator.pools import Pools
    from tripgate.plugin import TripgatePlugin
else:
    _LAZY = {
        "Circuits": "operator",
        "Endpoint": "activities.integrations.inference",
        "Pools": "operator.pools",
        "Prompt": "activities.integrations.inference",
        "TripgatePlugin": "plugin",
        "inference_activity": "activities.integrations.inference",
    }

    def __getattr__(name):
        # Loaded on first use: workflow files import this package, and these reach what the sandbox forbids.
        module = _LAZY.get(name)
        if module is None:
            raise AttributeError(f"module 'tripgate' has no attribute {name!r}")
        from temporalio import workflow

        with workflow.unsafe.imports_passed_through():
            return getattr(import_module(f"tripgate.{module}"), name)


__all__ = [
    "Backstop",
    "Circuits",
    "Endpoint",
    "Event",
    "Executor",
    "FallbackWatch",
    "Gated",
    "NoOp",
    "Policy",
    "Pool",
    "Pools",
    "Prompt",
    "Status",
    "TripgatePlugin",
    "Verdict",
    "current_executor",
    "execute_gated",
    "fallbacks",
    "gate",
    "inference_activity",
    "judge",
    "require_answer",
    "starting_over",
    "wait_for_review",
    "watch_fallbacks",
]
