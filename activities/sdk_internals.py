"""Every use of a private name of Temporal's SDK. A release of the SDK can break only these.

If a name goes, its feature does. Only `_Definition` is needed, so without that no worker can be made.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import temporalio
from temporalio import activity
from temporalio.exceptions import CancelledError

if TYPE_CHECKING:
    from temporalio.worker import ActivityInboundInterceptor, Worker


class Definition(NamedTuple):
    name: str  # Empty for a dynamic activity.
    takes: list[Any]
    returns: Any  # None where the function does not say.


def check_sdk() -> None:
    if not hasattr(getattr(activity, "_Definition", None), "from_callable"):
        raise RuntimeError(
            f"Tripgate cannot read activities' names and types with temporalio {temporalio.__version__}, which has no "
            "activity._Definition.from_callable. Upgrade Tripgate, or install an earlier temporalio."
        )


def definition_of(function: Callable[..., Any]) -> Definition | None:
    """There is no public way to read an activity's name and types. Temporal's own plugins use this one."""
    check_sdk()
    found = activity._Definition.from_callable(function)
    return Definition(found.name or "", found.arg_types or [], found.ret_type) if found else None


def mark_stopped(worker: Worker) -> None:
    """As Temporal does when its own checks fail at start-up. `async with Worker` would otherwise wait for ever."""

    async def has_stopped() -> None:
        pass

    try:
        worker._shutdown_complete_event.set()
    except AttributeError:
        worker.shutdown = has_stopped  # type: ignore[method-assign]


def is_on_a_worker() -> bool:
    """False outside an activity, and in `ActivityEnvironment`, whose `info` a test is free to replace."""
    if not activity.in_activity() or (info := _of_context("info")) is None:
        return False
    return not getattr(info, "__module__", "").startswith("temporalio.testing")


def cancel_thread() -> None:
    """Raises in the thread of this sync activity, as Temporal does after a timeout, unless it has opted out."""
    raiser = getattr(_of_context("shield_thread_cancel_exception"), "__self__", None)
    if raise_in_thread := getattr(raiser, "raise_in_thread", None):
        raise_in_thread(CancelledError)


def _of_context(field: str) -> object:
    try:
        return getattr(activity._Context.current(), field)
    except AttributeError:
        return None


def last_interceptor(first: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
    """The one whose `next` runs the activity. That is the SDK's own, and the only one with no `next`."""
    while hasattr(first.next, "next"):
        first = first.next
    return first
