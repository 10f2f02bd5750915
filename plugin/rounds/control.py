"""Starting and reading a pool's rounds. It needs neither the user's code nor their codec, so the CLI can too."""

from __future__ import annotations

import asyncio
import dataclasses
import uuid
from collections.abc import Callable
from datetime import timedelta

from temporalio.client import (
    Client,
    Schedule,
    ScheduleActionStartWorkflow,
    ScheduleAlreadyRunningError,
    ScheduleIntervalSpec,
    ScheduleOverlapPolicy,
    SchedulePolicy,
    ScheduleSpec,
    ScheduleUpdate,
    WorkflowExecutionStatus,
    WorkflowHandle,
)
from temporalio.service import RPCError

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, TemporalGateway, is_not_found
from tripgate.activities.rounds.scoreboard_client import read_standings
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Duration, seconds
from tripgate.operator.errors import NoWorkerError
from tripgate.routing.rounds import protocol
from tripgate.routing.rounds.protocol import Standings

WORKER_SECONDS = 15.0
_PAUSE_SECONDS = 0.1
_UNSTARTED_EVENTS = 2


class RoundFailedError(RuntimeError):
    """A round's workflow ended without a result."""


class Control:
    def __init__(self, client: Client, key: CircuitKey) -> None:
        self._client = client
        self._key = key
        self._id = protocol.rounds_id(key)
        self._gateway = TemporalGateway(client, protocol.scoreboard_id(key))

    async def standings(self) -> Standings:
        return await read_standings(self._gateway, self._key)

    async def run(self) -> Standings:
        handle = await self._client.start_workflow(
            protocol.ROUND_WORKFLOW,
            id=f"{self._id}/{uuid.uuid4().hex}",
            task_queue=self._id,
            rpc_timeout=RPC_TIMEOUT,
        )
        await self._until_ended(handle)
        # Other rounds may push this one out of the few that are shown, but only after it was counted.
        earlier = {summary.id for summary in (await self.standings()).recent}

        def is_counted(standings: Standings) -> bool:
            shown = {summary.id for summary in standings.recent}
            return handle.id in shown or bool(earlier and not earlier & shown)

        return await self._until(is_counted, "The round's result")

    async def pardon(self, executor: str) -> Standings:
        if executor not in (await self.standings()).executors:
            raise ValueError(f"the rounds of {self._key} know no executor named {executor!r}")
        await self._gateway.signal(protocol.scoreboard_id(self._key), protocol.PARDON_SIGNAL, executor)
        return await self._until(
            lambda standings: not (executor in standings.executors and standings.executors[executor].flags),
            "The pardon",
        )

    async def schedule(self, every: Duration) -> None:
        if (interval := seconds("every", every)) < 1:
            raise ValueError(f"every must be at least 1 second, not {every!r}")
        schedule = Schedule(
            ScheduleActionStartWorkflow(protocol.ROUND_WORKFLOW, id=self._id, task_queue=self._id),
            ScheduleSpec(intervals=[ScheduleIntervalSpec(timedelta(seconds=interval))]),
            SchedulePolicy(overlap=ScheduleOverlapPolicy.SKIP, catchup_window=timedelta(minutes=1)),
        )
        try:
            await self._client.create_schedule(self._id, schedule, rpc_timeout=RPC_TIMEOUT)
        except ScheduleAlreadyRunningError:
            await self._client.get_schedule_handle(self._id).update(
                # With its state, so that a worker's restart does not undo an operator's pause.
                lambda old: ScheduleUpdate(
                    dataclasses.replace(schedule, state=old.description.schedule.state)
                ),
                rpc_timeout=RPC_TIMEOUT,
            )

    async def unschedule(self) -> None:
        try:
            await self._client.get_schedule_handle(self._id).delete(rpc_timeout=RPC_TIMEOUT)
        except RPCError as error:
            if not is_not_found(error):
                raise

    async def _until_ended(self, handle: WorkflowHandle[object, object]) -> None:
        loop = asyncio.get_running_loop()
        began_at = loop.time()
        while (run := await handle.describe(rpc_timeout=RPC_TIMEOUT)).close_time is None:
            waited = loop.time() - began_at
            if run.history_length <= _UNSTARTED_EVENTS and waited > WORKER_SECONDS:
                await handle.terminate(reason="No worker took it", rpc_timeout=RPC_TIMEOUT)
                raise NoWorkerError(
                    f"No worker is running the rounds of {self._key}, so the round was called off. Check the "
                    "names, or enter `async with Rounds(...)` in a worker."
                )
            await asyncio.sleep(min(1, max(_PAUSE_SECONDS, waited / 20)))
        if run.status != WorkflowExecutionStatus.COMPLETED:
            ending = run.status.name.lower() if run.status else "unknown"
            raise RoundFailedError(f"The round {handle.id} ended without a result: {ending}")

    async def _until(self, holds: Callable[[Standings], bool], subject: str) -> Standings:
        loop = asyncio.get_running_loop()
        give_up_at = loop.time() + WORKER_SECONDS
        while not holds(standings := await self.standings()):
            if loop.time() > give_up_at:
                raise NoWorkerError(
                    f"{subject} is stored, and counts when a worker runs the rounds of {self._key}."
                )
            await asyncio.sleep(_PAUSE_SECONDS)
        return standings
