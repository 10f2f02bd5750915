"""Before a circuit opens, it collects the good calls that workers have not reported: they may overrule the alarm."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any, Protocol

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError

from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import Announced, Change, CollectAnswers, CollectRequest
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.workflows.outgoing import Announcer, announce

_ANSWER_SECONDS = 1.0


class Collecting(Protocol):
    """What a collect needs of its workflow."""

    record: CircuitRecord
    announcer: Announcer
    on_redis: bool  # Whether the last worker to report was listening to Redis.

    def announce_again(self) -> None:
        """The next view is to be announced, even if it has no news."""

    async def serve_until(self, done: Callable[[], bool]) -> None:
        """Keep taking reports and showing the view, until `done` or until the alarm is overruled."""


async def collect(circuit: Collecting) -> None:
    record = circuit.record
    if circuit.on_redis and not record.has_old_reporters(workflow.time()) and await _through_redis(record):
        return
    asking = asyncio.create_task(_ask_through_temporal(record))
    await circuit.serve_until(asking.done)
    if not asking.done():
        return  # It runs out by itself: cancelling would cost a command.
    wait = not asking.result() or record.has_old_reporters(workflow.time())
    # A large fleet's answers take a while to get in, so the wait goes on for as long as they keep coming.
    while record.alarm() and (wait or record.awaits_answers()):
        answers, timer = (
            record.answers(),
            asyncio.create_task(workflow.sleep(_ANSWER_SECONDS, summary="Waiting for workers")),
        )
        await circuit.serve_until(lambda t=timer, w=wait: t.done() or not (w or record.awaits_answers()))  # type: ignore[misc]
        timer.cancel()
        wait = False
        if record.answers() == answers:
            return


async def decide_as_first_released(circuit: Collecting) -> None:
    """The commands of 0.1.0, for the runs that it began."""
    record = circuit.record
    record.start_collecting(workflow.time())
    request = CollectRequest(record.key.workflow_id, record.revision)
    by_redis = await _collect_as_first_released(circuit)
    circuit.announce_again()  # Workers are holding calls until they hear the decision.
    record.decide(workflow.time())
    if by_redis and record.circuit.state == "open":
        ruling = {"roll_call": request, "cooldown": record.circuit.cooldown}
        await _run_locally(protocol.RULING_ACTIVITY, ruling, "Tell the waiting workers")


async def _collect_as_first_released(circuit: Collecting) -> bool:
    """Returns whether Redis did it."""
    if circuit.on_redis and await _through_redis(circuit.record):
        return True

    async def wait_for_answers() -> None:
        with suppress(TimeoutError):
            await workflow.wait_condition(
                lambda: circuit.announcer.idle, timeout=1, timeout_summary="Asking the workers"
            )
        await workflow.sleep(_ANSWER_SECONDS, summary="Waiting for workers")

    waiting = asyncio.create_task(wait_for_answers())
    await circuit.serve_until(waiting.done)
    waiting.cancel()
    return False


async def _run_locally(activity: str, message: object, summary: str, result_type: type | None = None) -> Any:
    """None if it failed: Redis only ever saves time."""
    with suppress(ActivityError):
        return await workflow.execute_local_activity(
            activity,
            message,
            result_type=result_type,
            summary=summary,
            start_to_close_timeout=timedelta(seconds=2),
            retry_policy=RetryPolicy(maximum_attempts=1),
        )


async def _through_redis(record: CircuitRecord) -> bool:
    request = CollectRequest(record.key.workflow_id, record.roll_call)
    answers: CollectAnswers | None = await _run_locally(
        protocol.COLLECT_ACTIVITY, request, "Ask the workers for recent calls", CollectAnswers
    )
    if answers:
        record.receive_answers(workflow.time(), answers)
    return bool(answers and answers.complete)


async def _ask_through_temporal(record: CircuitRecord) -> bool:
    """Whether the workers that the circuit has never heard from have had time to answer."""
    change = Change(record.key.workflow_id, collects=True)
    return isinstance(await announce(change, "Ask the workers for recent calls", attempts=5), Announced)
