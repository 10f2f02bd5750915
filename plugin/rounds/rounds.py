"""A pool's verification rounds, as the user declares and runs them."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from datetime import timedelta
from typing import Any, Self

from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.rounds.examiner import Examining
from tripgate.activities.rounds.scoreboard_client import RoundReports
from tripgate.activities.rounds.setup import Setup
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Duration
from tripgate.config.settings import load_settings
from tripgate.plugin import TripgatePlugin
from tripgate.rounds.control import Control
from tripgate.routing.pool import Executor, Pool
from tripgate.routing.rounds.checks import Checks
from tripgate.routing.rounds.protocol import HEARTBEAT_SECONDS, Standings, rounds_id, scoreboard_id
from tripgate.routing.rounds.rules import MAX_CALLS, Rules
from tripgate.routing.rounds.tasks import Assignment, Task
from tripgate.workflows.rounds import RerunsWorkflow, RoundWorkflow, ScoreboardWorkflow


class Rounds:
    """Verification rounds for the pool of the gate `component`/`action`. `async with` runs their workers.

    Each function may be sync or async, with or without `@activity.defn`. It runs inside an activity.

    A default round makes 60 model calls, and 12 more with a reference. A round may make 200, in a pool of 500. A dead
    worker's calls are made again, and each ruling applies once. The rerun queue holds 500 rounds, for 30 days.

    Args:
        client: Tasks and answers go through its converter and codec.
        fetch: Takes how many tasks are wanted of each type, and returns a list of `Task`.
        call: Takes an `Assignment`, asks its executor, and returns the output or an `Answer`. It must not be gated.
            In a sync one, use `assignment.deadline` as the timeout.
        reference: Who does the reruns: an executor's name, an `Executor` outside the pool, or a function like
            `call`. Without one, only known answers can show that a reply is wrong.
        publish: Takes the weights and the round's number. It is retried until it returns, and gets a round again
            when reruns correct it.
        task_queue: Where the pool's workflow runs. By default that of the client's `TripgatePlugin`, or
            `TRIPGATE_TASK_QUEUE`.
    """

    def __init__(
        self,
        client: Client,
        component: str,
        action: str,
        *,
        pool: Pool,
        fetch: Callable[[dict[str, int]], Sequence[Task] | Awaitable[Sequence[Task]]],
        call: Callable[[Assignment], Any],
        reference: str | Executor | Callable[[Assignment], Any] | None = None,
        publish: Callable[[dict[str, float], int], object] | None = None,
        checks: Checks | None = None,
        rules: Rules | None = None,
        task_queue: str | None = None,
    ) -> None:
        if not isinstance(client, Client):
            raise TypeError(f"client must be a connected Temporal Client, not a {type(client).__name__}")
        key = CircuitKey(component, action)
        checks, rules = Checks() if checks is None else checks, Rules() if rules is None else rules
        self._setup = Setup(key, pool, fetch, call, reference, publish, checks, rules)
        self._client = client
        self._gateway = TemporalGateway(client, task_queue or _circuits_task_queue(client))
        self._control = Control(client, key)
        self._workers: AsyncExitStack | None = None

    async def __aenter__(self) -> Self:
        if self._workers is not None:
            raise RuntimeError("these rounds are being served already")
        setup, reporting = self._setup, RoundReports(self._setup, self._gateway)
        examining = Worker(
            self._client,
            task_queue=rounds_id(setup.key),
            workflows=[RoundWorkflow, RerunsWorkflow],
            activities=[*Examining(setup, self._gateway).all(), reporting.report, reporting.report_reruns],
            max_concurrent_activities=4 * MAX_CALLS,
            **_worker_options(),
        )
        # On a plain client, so that the CLI and the Temporal UI can read it.
        scoring = Worker(
            self._gateway.client,
            task_queue=scoreboard_id(setup.key),
            workflows=[ScoreboardWorkflow],
            activities=[reporting.steer_pool, reporting.publish],
            **_worker_options(),
        )
        async with AsyncExitStack() as workers:
            await workers.enter_async_context(scoring)
            await workers.enter_async_context(examining)
            self._workers = workers.pop_all()
        return self

    async def __aexit__(self, *details: Any) -> None:
        workers, self._workers = self._workers, None
        if workers is not None:
            await workers.__aexit__(*details)

    async def run(self) -> Standings:
        """Run one round now. It returns when the round is scored, without waiting for its reruns."""
        return await self._control.run()

    async def schedule(self, every: Duration) -> None:
        """Create or change the Temporal Schedule. A round is left out while the one before still runs."""
        await self._control.schedule(every)

    async def unschedule(self) -> None:
        """Stop the rounds that `schedule` started."""
        await self._control.unschedule()

    async def standings(self) -> Standings:
        """Scores, weights, flags and the rerun queue. Reading them needs no worker."""
        return await self._control.standings()

    async def pardon(self, executor: str) -> Standings:
        """Clear an executor's collusion flags."""
        return await self._control.pardon(executor)


def _circuits_task_queue(client: Client) -> str:
    plugins = [
        plugin for plugin in client.config().get("plugins") or () if isinstance(plugin, TripgatePlugin)
    ]
    return plugins[-1].options.task_queue if plugins else load_settings().task_queue


def _worker_options() -> dict[str, Any]:
    return {
        "workflow_runner": UnsandboxedWorkflowRunner(),  # Replay tests guard these workflows instead.
        "sticky_queue_schedule_to_start_timeout": timedelta(seconds=1),
        "max_heartbeat_throttle_interval": timedelta(seconds=HEARTBEAT_SECONDS),
        "graceful_shutdown_timeout": timedelta(seconds=2),
    }
