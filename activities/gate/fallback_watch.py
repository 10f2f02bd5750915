"""Lets a workflow learn of the fallbacks in calls that it does not make itself, such as those of an agent."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from temporalio import workflow
from temporalio.api.common.v1 import Payload
from temporalio.common import RawValue
from temporalio.worker import StartActivityInput, StartLocalActivityInput, WorkflowOutboundInterceptor

from tripgate.activities.gate.result import Gated, decoded, facts_of, read_annotated

# Asks a gate for its facts on a healthy call too, which tells that call from one with no gate.
WATCHED_HEADER = "tripgate-watched"
# Among a workflow's extern functions, it shows that the worker has the interceptor below.
INSTALLED = "tripgate_is_installed"

Start = TypeVar("Start", StartActivityInput, StartLocalActivityInput)

_watches: ContextVar[tuple[FallbackWatch, ...]] = ContextVar("tripgate_watches", default=())


@dataclass
class FallbackWatch:
    """What `watch_fallbacks` has seen so far. Each `Gated` has the facts of a call, and no value.

    Attributes:
        ending: The latest gated call, if a fallback answered it and no model did. Otherwise None.
        degraded: Every call that a fallback or another model answered, in the order in which they ended.
    """

    ending: Gated[None] | None = None
    degraded: list[Gated[None]] = field(default_factory=list)


@contextmanager
def watch_fallbacks() -> Iterator[FallbackWatch]:
    """In a workflow, watch the gated activities that start inside this block, or in tasks that it starts.

    Agents that run side by side each have their own block. The workflow's worker needs the plugin. Use it around an
    agent that writes a summary or a title, and keep the old one if `ending` is set.
    """
    if INSTALLED not in workflow.extern_functions():
        raise RuntimeError("watch_fallbacks() needs TripgatePlugin on the workflow's worker or Replayer")
    watch = FallbackWatch()
    token = _watches.set((*_watches.get(), watch))
    try:
        yield watch
    finally:
        with suppress(ValueError):  # An evicted run is collected in another context.
            _watches.reset(token)


class WatchResults(WorkflowOutboundInterceptor):
    """Outside `watch_fallbacks` it changes nothing."""

    def start_activity(self, input: StartActivityInput) -> workflow.ActivityHandle[Any]:
        return _watched(self.next.start_activity, input)

    def start_local_activity(self, input: StartLocalActivityInput) -> workflow.ActivityHandle[Any]:
        return _watched(self.next.start_local_activity, input)


def _watched(
    start: Callable[[Start], workflow.ActivityHandle[Any]], input: Start
) -> workflow.ActivityHandle[Any]:
    if not (watches := _watches.get()):
        return start(input)
    headers = {**input.headers, WATCHED_HEADER: Payload(metadata={"encoding": b"binary/null"})}
    started = start(replace(input, headers=headers, ret_type=RawValue))
    reading = asyncio.create_task(_read(started, input, watches))
    # A task that is cancelled before its first step never awaits the activity, and so would not cancel it.
    reading.add_done_callback(lambda _: started.done() or started.cancel())
    return cast(workflow.ActivityHandle[Any], reading)


async def _read(
    started: workflow.ActivityHandle[Any],
    input: StartActivityInput | StartLocalActivityInput,
    watches: tuple[FallbackWatch, ...],
) -> Any:
    raw: RawValue | None = await started
    if raw is None:  # It ended with no payload at all.
        return None
    value = decoded(
        raw,
        input.ret_type,
        input.activity,
        activity_id=input.activity_id,
        task_queue=input.task_queue if isinstance(input, StartActivityInput) else None,
        is_local=isinstance(input, StartLocalActivityInput),
    )
    if facts_of(raw.payload):
        call = read_annotated(raw.payload, None)
        for watch in watches:
            watch.ending = call if call.degraded and call.model is None else None
            if call.degraded:
                watch.degraded.append(call)
    return value
