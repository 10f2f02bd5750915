"""What a healthy circuit costs in a day. As a script, it takes the number of workers."""

import asyncio
import json
import sys
from dataclasses import dataclass

from temporalio.api.enums.v1 import EventType

from tests.simulation.loop import EPOCH
from tests.simulation.product import VIEW_MEMO, Policy
from tests.simulation.world import simulate
from tripgate.circuits.call_counts import FIRST_ANSWER

BILLABLE = {
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_STARTED,
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_SIGNALED,
    EventType.EVENT_TYPE_WORKFLOW_EXECUTION_UPDATE_ACCEPTED,
    EventType.EVENT_TYPE_TIMER_STARTED,
    EventType.EVENT_TYPE_ACTIVITY_TASK_SCHEDULED,
    EventType.EVENT_TYPE_MARKER_RECORDED,
    EventType.EVENT_TYPE_UPSERT_WORKFLOW_SEARCH_ATTRIBUTES,
}
_CALLS_AN_HOUR = 6  # For each worker.


@dataclass
class Day:
    actions: float = 0  # Of every workflow, the bulletin too.
    counted_share: float = 0  # Of the calls, once the workers have stopped.


def healthy_day(size, hours):
    """Goes by so many hours that follow the first, which has the fleet's start."""
    day, calls = Day(), _CALLS_AN_HOUR * (1 + hours)

    async def story(world):
        workers = [world.add_worker(run_circuits=not number) for number in range(size)]
        for _ in range(calls):
            for worker in workers:
                worker.loop.call(_count_a_call, worker)
            await asyncio.sleep(3600 / _CALLS_AN_HOUR)
        events = (event for run in world.temporal.runs.values() for event in run.history)
        billed = sum(it.event_type in BILLABLE and it.event_time.seconds >= EPOCH + 3600 for it in events)
        day.actions = billed * 24 / hours
        await world.flush()
        await asyncio.sleep(30)
        memo = world.temporal.latest[world.circuit_id].memo
        day.counted_share = json.loads(memo[VIEW_MEMO].data)["status"]["calls"]["total"] / (size * calls)

    assert simulate(story, Policy()).errors == []
    return day


def _count_a_call(worker):
    breaker = worker.tripgate.breaker()
    breaker.replica.reporting.is_shown = True
    breaker.count_call(FIRST_ANSWER)


if __name__ == "__main__":
    print(healthy_day(int(sys.argv[1]), hours=2))
