"""What an activity and the gate that runs it can learn of each other."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from temporalio import activity

from tripgate.activities.gate.call_ids import waits_of
from tripgate.circuits.faults.frames import Call
from tripgate.routing.pool import Executor

GATE_ATTRIBUTE = "__tripgate_gate__"

# The gate whose activity may run in this context, the executor chosen for it, and whether the same attempt has
# already run it for another target. A plain tuple, as every call makes one.
running_gate: ContextVar[tuple[object, Executor | None, bool] | None] = ContextVar(
    "tripgate_admission", default=None
)
# An activity that returns only the text still has the response in a variable, which its call keeps.
activity_call: ContextVar[Call | None] = ContextVar("tripgate_call", default=None)


def current_executor() -> Executor:
    """Inside an activity that is gated with a pool, the executor that this call must use.

    In a unit test, where no gate runs, it is the first executor of the pool's lowest tier.
    """
    admitted = running_gate.get()
    if admitted is None or admitted[1] is None:
        raise RuntimeError("current_executor() only works inside an activity that has gate(..., pool=...)")
    return admitted[1]


def starting_over() -> bool:
    """Inside an activity, whether it may have run before for this call, and streamed part of another answer.

    True on a retry, for another model or executor, and after `wait_for_recovery`. False outside an activity.
    """
    admitted = running_gate.get()
    return (admitted is not None and admitted[2]) or (activity.in_activity() and is_repeat(activity.info()))


def is_repeat(info: activity.Info) -> bool:
    return info.attempt > 1 or waits_of(info.activity_id) > 0


def run_admitted(
    function: Callable[..., Any], executor: Executor | None, has_run: bool, *arguments: Any
) -> Any:
    """Runs a sync activity. It is a top-level function so that a process pool can pickle it."""
    token = running_gate.set((getattr(function, GATE_ATTRIBUTE, None), executor, has_run))
    try:
        return function(*arguments)
    finally:
        running_gate.reset(token)
