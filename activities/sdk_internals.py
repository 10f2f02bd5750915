"""Every use of a private name of Temporal's SDK. A release of the SDK can break only these."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from temporalio import activity
from temporalio.exceptions import CancelledError

if TYPE_CHECKING:
    from temporalio.worker import ActivityInboundInterceptor, Worker


class Definition(NamedTuple):
    name: str  # Empty for a dynamic activity.
    takes: list[Any]
    returns: Any  # None where the function does not say.


def definition_of(function: Callable[..., Any]) -> Definition | None:
    """There is no public way to read an activity's name and types. Temporal's own plugins use this one."""
    found = activity._Definition.from_callable(function)
    return Definition(found.name or "", found.arg_types or [], found.ret_type) if found else None


def mark_stopped(worker: Worker) -> None:
    """As Temporal does when its own checks fail at start-up. `async with Worker` would otherwise wait for ever."""
    worker._shutdown_complete_event.set()


def is_on_a_worker() -> bool:
    """False outside an activity, and in `ActivityEnvironment`, whose `info` a test is free to replace."""
    if not activity.in_activity():
        return False
    return not getattr(activity._Context.current().info, "__module__", "").startswith("temporalio.testing")


def cancel_thread() -> None:
    """Raises in the thread of this sync activity, as Temporal does after a timeout, unless it has opted out."""
    shield = activity._Context.current().shield_thread_cancel_exception
    if raiser := getattr(shield, "__self__", None):
        raiser.raise_in_thread(CancelledError)


def last_interceptor(first: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
    """The one whose `next` runs the activity. That is the SDK's own, and the only one with no `next`."""
    while hasattr(first.next, "next"):
        first = first.next
    return first
