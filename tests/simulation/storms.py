"""Many circuits fail at once. As a script, it checks the bounds with 10,000 circuits and with 1,000 workers."""

import asyncio
import json
import sys
from collections import Counter
from dataclasses import dataclass

from tests.simulation import checks
from tests.simulation.product import VIEW_MEMO, Policy
from tests.simulation.world import simulate

POLICY = Policy(3)
_IN_FLIGHT = 2


@dataclass(frozen=True)
class Storm:
    circuits: int
    workers: int
    calls_a_second: float
    seconds: float
    redis: bool = False
    policy: Policy = POLICY


@dataclass
class Aftermath:
    complaints: list
    failures: Counter  # By circuit and worker.
    requests: (
        int  # While the calls lasted: the workers' own, and those with which Temporal ran the workflows.
    )
    statuses: dict  # By circuit, at the end.
    record: object


def live_through(storm, then=None):
    """Every call is blank. `then(world)` runs afterwards."""
    failures, statuses, requests = Counter(), {}, []

    async def fail(worker, tenant):
        if await worker.tripgate.call(tenant, "failed"):
            failures[tenant, worker.name] += 1

    async def story(world):
        url = world.add_redis() if storm.redis else None
        workers = [world.add_worker(url) for _ in range(storm.workers)]
        await asyncio.sleep(10)
        before = world.temporal.load
        for _ in range(round(storm.seconds * storm.calls_a_second)):
            worker = world.random.choice(workers)
            worker.on_loop(fail(worker, f"t{world.random.randrange(storm.circuits)}"))
            await asyncio.sleep(1 / storm.calls_a_second)
        requests.append(world.temporal.load - before)
        await (then(world) if then else asyncio.sleep(4))
        memos = (run.memo[VIEW_MEMO].data for run in world.temporal.latest.values() if VIEW_MEMO in run.memo)
        statuses.update({it["action"]: it for it in (json.loads(memo)["status"] for memo in memos)})

    record = simulate(story, storm.policy)
    complaints = [text for _, text in (*record.errors, *checks.no_bystander(record))]
    allowed = storm.workers * (checks.BURST + checks.BUDGET * storm.seconds)
    if requests[0] > allowed:
        complaints.append(
            f"the fleet cost Temporal {requests[0]} requests, and its budgets come to {allowed:.0f}"
        )
    if (worst := max(failures.values())) > storm.policy.threshold + _IN_FLIGHT:
        complaints.append(f"one worker wasted {worst} calls on one circuit")
    return Aftermath(complaints, failures, requests[0], statuses, record)


def main():
    storms = [Storm(10_000, 2, 1000, 60), Storm(10_000, 20, 1000, 60, redis=True), Storm(100, 1000, 300, 30)]
    is_broken = False
    for storm in storms:
        after = live_through(storm)
        opened = sum(status["state"] == "open" for status in after.statuses.values())
        print(
            f"{storm.circuits:,} circuits, {storm.workers:,} workers: {after.failures.total():,} failures, "
            f"{after.requests / storm.workers / storm.seconds:.1f} requests a second for each worker, "
            f"{opened:,} opened",
            *after.complaints[:5],
            sep="\n  ",
            flush=True,
        )
        is_broken |= bool(after.complaints)
    return is_broken


if __name__ == "__main__":
    sys.exit(main())
