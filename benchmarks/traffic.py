"""What a fleet sends to one circuit, and the Temporal Cloud actions that this would be billed as."""

import asyncio
import itertools
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from dataclasses import dataclass

from temporalio.api.enums.v1 import EventType
from temporalio.api.history.v1 import HistoryEvent
from temporalio.client import Client

from benchmarks.bench import ANSWER, BLANK, Caller, Servers, at_rate, gated, servers, table, worker
from tripgate import Circuits, Policy

WARM_UP = 20
MEASURED = 40

# Queries are billed too, but Tripgate's workers send none. Describing a workflow is not an action.
BILLED = {
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_STARTED: "starts",
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_SIGNALED: "signals",
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_UPDATE_ACCEPTED: "updates",
    EventType.EVENT_TYPE_TIMER_STARTED: "timers",
    EventType.EVENT_TYPE_ACTIVITY_TASK_STARTED: "activities",
    EventType.EVENT_TYPE_MARKER_RECORDED: "local activities",
    EventType.EVENT_TYPE_UPSERT_WORKFLOW_SEARCH_ATTRIBUTES: "search attribute updates",
}


def healthy() -> Iterator[str]:
    return itertools.repeat(ANSWER)


def scattered() -> Iterator[str]:
    return itertools.cycle([BLANK, *[ANSWER] * 32])


def at_random() -> Iterator[str]:
    chance = random.Random(1)
    return (BLANK if chance.random() < 0.03 else ANSWER for _ in itertools.count())


@dataclass(frozen=True)
class Load:
    name: str
    workers: int
    per_second: int
    replies: Callable[[], Iterator[str]]
    policy: Policy | None = None


LOADS = [
    Load("healthy", 3, 100, healthy),
    Load("every 33rd fails", 3, 100, scattered),
    Load("every 33rd fails", 50, 5000, scattered),
    # At this rate chance alone gives three in a row every few seconds, so the default rule would open.
    Load("3% at random, rate rule", 50, 5000, at_random, Policy(rate=0.25, min_samples=200, window=60)),
]


PATCH = "patch events"  # Its marker, and the update of `TemporalChangeVersion`. Once for each run.


def kind_of(event: HistoryEvent) -> str | None:
    attributes = event.upsert_workflow_search_attributes_event_attributes.search_attributes.indexed_fields
    is_marker = event.marker_recorded_event_attributes.marker_name == "core_patch"
    return PATCH if is_marker or "TemporalChangeVersion" in attributes else BILLED.get(event.event_type)


async def actions(client: Client, began: float = 0, ended: float = float("inf")) -> Counter[str]:
    """The billed events of every workflow on the server, the bulletin included."""
    counted: Counter[str] = Counter()
    async for run in client.list_workflows():
        async for event in client.get_workflow_handle(run.id, run_id=run.run_id).fetch_history_events():
            if (kind := kind_of(event)) and began <= event.event_time.ToMicroseconds() / 1e6 < ended:
                counted[kind] += 1
                counted["signals to circuits"] += kind == "signals" and run.workflow_type == "TripgateCircuit"
    return counted


async def sustain(at: Servers, load: Load) -> list[object]:
    ask, replies, made = gated(load.policy, "ask"), load.replies(), Counter[str]()

    async def call(caller: Caller) -> None:
        made[reply := next(replies)] += 1
        await caller.call(ask, "", reply)

    async def keep_calling(caller: Caller) -> None:
        await at_rate(load.per_second / load.workers, WARM_UP + MEASURED, lambda: call(caller))

    async with worker(at) as host:
        async with AsyncExitStack() as stack:
            fleet = [
                await stack.enter_async_context(worker(at, run_circuits=False)) for _ in range(load.workers)
            ]
            began = time.time()
            await asyncio.gather(*(caller.run(keep_calling, caller) for caller in fleet))
            ended = time.time()
        await asyncio.sleep(2)
        counted = await actions(host.client, began + WARM_UP, ended)
        calls = (await Circuits(host.client).get("bench", "ask")).calls
    seconds, rate = ended - began - WARM_UP, made.total() / (ended - began)
    signals = counted.pop("signals to circuits", 0)
    exact = (calls.good, calls.failed) == (made[ANSWER], made[BLANK])
    return [
        load.name,
        load.workers,
        f"{rate:.0f}",
        f"{signals / seconds:.1f}",
        "yes" if exact else f"no: {calls}",
        f"{counted.total() / (rate * seconds) * 1e6:,.0f}",
    ]


async def measure() -> None:
    rows = []
    for load in LOADS:
        async with servers() as at:
            rows.append(await sustain(at, load))
    table(
        ["load", "workers", "calls/s", "signals/s (target 5)", "counts exact", "actions a million calls"],
        rows,
    )


def main() -> None:
    asyncio.run(measure())
