"""A worker process under its own steady load. It logs every gated call, by the true clock."""

import asyncio
import itertools
import json
import signal
import sys
import time
from contextlib import suppress
from datetime import timedelta

import httpx
from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.common import RetryPolicy, WorkflowIDConflictPolicy
from temporalio.exceptions import ApplicationError, TemporalError
from temporalio.worker import ActivityInboundInterceptor, Interceptor, UnsandboxedWorkflowRunner, Worker

from tests.chaos.record import COMPONENT, LANES, POLICY, WITHDRAWN
from tripgate import TripgatePlugin, gate
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.circuits.sync import replica
from tripgate.workflows import history

true_time = time.time
PAUSE = 0.2
REMOTE_PAUSE = 1.0  # Activities that go through the server cost it far more than local ones.


@workflow.defn
class Load:
    @workflow.run
    async def run(self, local: bool) -> None:
        # Local activities go on while the server is away, which is when the gate is on its own.
        execute = workflow.execute_local_activity if local else workflow.execute_activity
        for _ in range(100):
            await execute(
                "ask",
                "",
                start_to_close_timeout=timedelta(seconds=10),
                retry_policy=RetryPolicy(maximum_attempts=1),
            )


class Logging(Interceptor):
    def __init__(self, name, log):
        self.name, self.log, self.numbers = name, log, itertools.count()

    def intercept_activity(self, next):
        return Logged(next, self)


class Logged(ActivityInboundInterceptor):
    def __init__(self, next, owner):
        self.next, self.owner = next, owner

    async def execute_activity(self, input):
        if activity.is_worker_shutdown():
            raise ApplicationError("Or the shutdown would wait for all of the workflow's local activities")
        call = {"id": f"{self.owner.name}/{next(self.owner.numbers)}", "began": true_time()}
        input.args = [call["id"]]
        self.write({**call, "result": None, "alone": alone()})
        was_alone = alone()
        try:
            result = await self.next.execute_activity(input)
        except BaseException as error:
            # Temporal cancels the local activities of a task that timed out while the server was away.
            withdrawn = (
                activity.is_cancelled() and activity.info().is_local and not activity.is_worker_shutdown()
            )
            result = WITHDRAWN if withdrawn else repr(error)
            raise
        finally:
            self.write({**call, "ended": true_time(), "result": result, "alone": was_alone or alone()})
        await asyncio.sleep(PAUSE if activity.info().is_local else REMOTE_PAUSE)
        return result

    def write(self, call):
        reporter = breakers[0].fleet.process.reporter if breakers else None
        print(json.dumps({**call, "worker": self.owner.name, "reporter": reporter}), file=self.owner.log)


breakers = []


def alone():
    return any(breaker.cut_off for breaker in breakers)


def watch_breakers():
    initialize = Breaker.__init__

    def watched(self, *arguments):
        initialize(self, *arguments)
        breakers.append(self)

    Breaker.__init__ = watched


def plant_leak():
    """Every third call gets through an open circuit."""
    refuse, numbers = replica.refusal_by_view, itertools.count(1)

    def leaking(*arguments):
        refusal = refuse(*arguments)
        return (
            refusal if next(numbers) % 3 else refusal and Admission(True, refusal.state, refusal.generation)
        )

    replica.refusal_by_view = leaking


async def keep_loaded(client, name, lane):
    while True:
        with suppress(TemporalError):
            await client.execute_workflow(
                Load.run,
                bool(lane % 2),
                id=f"{name}-{lane}",
                id_conflict_policy=WorkflowIDConflictPolicy.USE_EXISTING,
                task_queue=name,
            )
        await asyncio.sleep(PAUSE)


async def main(name, address, redis_url, base_url, log, runs_circuits, skew=0, leaky=False, max_events=None):
    time.time = lambda: true_time() + skew
    history._MAX_EVENTS = max_events or history._MAX_EVENTS
    watch_breakers()
    if leaky:
        plant_leak()
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    http = httpx.AsyncClient(verify=False, trust_env=False, timeout=60)  # Plain HTTP on loopback.

    @activity.defn
    @gate(COMPONENT, "ask", fallback=lambda prompt: "fallback", policy=POLICY)
    async def ask(prompt: str) -> str:
        response = await http.post(f"{base_url}/chat/completions", json={"messages": [{"content": prompt}]})
        return response.json()["choices"][0]["message"]["content"]

    client = await Client.connect(address)
    with open(log, "w", buffering=1) as file:
        async with Worker(
            client,
            task_queue=name,
            workflows=[Load],
            activities=[ask],
            plugins=[TripgatePlugin(redis_url=redis_url, run_circuits=runs_circuits)],
            interceptors=[Logging(name, file)],
            build_id="chaos",
            workflow_runner=UnsandboxedWorkflowRunner(),
            graceful_shutdown_timeout=timedelta(seconds=5),
        ):
            lanes = range(0 if runs_circuits else LANES)
            load = [asyncio.create_task(keep_loaded(client, name, lane)) for lane in lanes]
            print("ready", flush=True)
            await stopping.wait()
            for lane in load:
                lane.cancel()


if __name__ == "__main__":
    asyncio.run(main(**json.loads(sys.argv[1])))
