"""An application's activity as Temporal runs it: attempts on the workers, timeouts, heartbeats and retries."""

import asyncio
import dataclasses
import math
import random
from datetime import UTC, datetime, timedelta

import httpx
from temporalio import activity
from temporalio.api.failure.v1 import Failure
from temporalio.common import RawValue, RetryPolicy
from temporalio.converter import DataConverter
from temporalio.exceptions import ApplicationError
from temporalio.testing import ActivityEnvironment
from temporalio.worker import ActivityInboundInterceptor, ActivityOutboundInterceptor, ExecuteActivityInput

from tests.simulation.loop import EPOCH

CONVERTER = DataConverter.default
_WORKER_NOTICES_AFTER = 5  # The SDK cancels a timed-out attempt by a timer of its own, this much later.


@dataclasses.dataclass
class Attempt:
    scheduled: float  # When the activity's first attempt was.
    number: int
    began: float
    deadline: float
    heard: float


class ActivityRun:
    def __init__(self, world, setup, function, executor, activity_id, arguments, attempts):
        self._world, self._setup, self._function, self._executor = world, setup, function, executor
        self._id, self._arguments, self._attempts = activity_id, arguments, attempts
        self._scheduled = world.now
        self._ends_at = world.now + (setup.schedule_to_close or math.inf)

    async def result(self):
        """Raises an `ApplicationError`, for a timeout too."""
        world, setup, number = self._world, self._setup, 0
        while True:
            number, due = number + 1, world.now
            await asyncio.sleep(world.temporal.latency())
            deadline = min(self._ends_at, world.now + setup.timeout)
            self._attempts.append(attempt := Attempt(self._scheduled, number, world.now, deadline, world.now))
            try:
                return await self._run(attempt, due)
            except ApplicationError as error:
                backoff = min(2 ** min(number - 1, 10), 100)
                delay = error.next_retry_delay.total_seconds() if error.next_retry_delay else backoff
                if error.non_retryable or number == setup.attempts or world.now + delay >= self._ends_at:
                    raise
            await asyncio.sleep(delay)

    async def _run(self, attempt, due):
        world, silence = self._world, self._setup.heartbeat or math.inf
        luck = random.Random(f"worker/{self._setup.seed}/{self._arguments[0]}/{len(self._attempts)}")
        worker, environment = luck.choice(world.workers), ActivityEnvironment()
        environment.info = self._info(attempt, due)
        environment.on_heartbeat = lambda *_: setattr(attempt, "heard", world.now)
        running = worker.on_loop(environment.run(self._on_worker, worker, environment))
        while not running.done():
            if (left := min(attempt.deadline, attempt.heard + silence) - world.now) <= 0:
                if not self._executor:
                    timed_out = activity.ActivityCancellationDetails(timed_out=True)
                    worker.loop.call_later(_WORKER_NOTICES_AFTER, environment.cancel, timed_out)
                raise ApplicationError("The attempt timed out", type="Timeout")
            await asyncio.wait([running], timeout=left)
        if isinstance(result := running.result(), Failure):
            raise CONVERTER.failure_converter.from_failure(result, CONVERTER.payload_converter)
        return RawValue(result)

    async def _on_worker(self, worker, environment):
        chain = worker.tripgate.interceptor.intercept_activity(_RunActivity())
        chain.init(_ToServer(environment))
        input = ExecuteActivityInput(self._function, self._arguments, self._executor, {})
        try:
            return CONVERTER.payload_converter.to_payload(await chain.execute_activity(input))
        except Exception as error:
            if not isinstance(error, ApplicationError | httpx.HTTPError):
                self._world.scheduler.error(f"an attempt raised {error!r}")
            CONVERTER.failure_converter.to_failure(error, CONVERTER.payload_converter, failure := Failure())
            return failure

    def _info(self, attempt, due):
        setup, workflow = self._setup, f"call-{self._arguments[0]}"
        return dataclasses.replace(
            ActivityEnvironment.default_info(),
            activity_id=self._id,
            activity_type="ask",
            workflow_id=workflow,
            workflow_run_id=workflow,
            attempt=attempt.number,
            scheduled_time=_moment(self._scheduled),
            current_attempt_scheduled_time=_moment(due),
            started_time=_moment(attempt.began),
            start_to_close_timeout=_span(setup.timeout),
            schedule_to_close_timeout=_span(setup.schedule_to_close),
            heartbeat_timeout=_span(setup.heartbeat),
            retry_policy=RetryPolicy(maximum_interval=_span(100), maximum_attempts=setup.attempts),
        )


class _RunActivity(ActivityInboundInterceptor):
    """The SDK's end of the chain."""

    def __init__(self):
        pass

    def init(self, outbound):
        context = activity._Context.current()
        context.info, context.heartbeat = outbound.info, outbound.heartbeat

    async def execute_activity(self, input):
        if input.executor:
            return await asyncio.get_running_loop().run_in_executor(input.executor, input.fn, *input.args)
        return await input.fn(*input.args)


class _ToServer(ActivityOutboundInterceptor):
    def __init__(self, environment):
        self._environment = environment

    def info(self):
        return self._environment.info

    def heartbeat(self, *details):
        self._environment.on_heartbeat(*details)


def _moment(now):
    return datetime.fromtimestamp(EPOCH + now, UTC)


def _span(seconds):
    return seconds and timedelta(seconds=seconds)
