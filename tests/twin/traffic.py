"""One side of a comparison: a setup's calls, made by the real `execute_gated`, with the gate or without."""

import asyncio
import importlib
import json
import math
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace
from unittest import mock

from temporalio import activity
from temporalio.exceptions import ApplicationError

from tests.simulation.network import Trouble
from tests.simulation.product import NAMES, PROVIDER, VIEW_MEMO
from tests.simulation.world import simulate
from tests.twin.provider import ANSWER, FIRST_MODEL, Provider
from tests.twin.retries import CONVERTER, ActivityRun
from tests.twin.threads import virtual_threads
from tripgate import Executor, Policy, Pool, current_executor, execute_gated, fallbacks, gate
from tripgate.activities.gate.worker_facts import WorkerFacts

_LONGEST_RUN = 3 * 3600
_OWN_FALLBACK_SECONDS = 2


@dataclass
class Call:
    number: int
    began: float
    ended: float = math.inf
    answered: bool = False  # By a model, and usably.
    ending: str = "still waiting"  # "value", the reason for a fallback, or an error's type.
    is_degraded: bool = False  # A fallback answered or failed it, or made it wait.
    attempts: list = field(default_factory=list)
    requests: list = field(default_factory=list)

    @property
    def took(self):
        return self.ended - self.began


@dataclass
class Side:
    calls: list[Call]
    openings: list  # The events, a failed probe's too, of every circuit but a pool's executors'.
    errors: list  # Tripgate's own.
    counts: Counter  # The totals of the actions' own circuits.
    alerts: list  # What the callback got.

    @property
    def answers(self):
        return sum(call.answered for call in self.calls)

    @property
    def paid(self):
        return sum(request.is_paid for call in self.calls for request in call.requests)


def run(setup, *, gated, shadow=False):
    calls, counts = [], Counter()
    policy = Policy.adaptive() if setup.adaptive else Policy()

    async def story(world):
        if setup.temporal_takes:
            world.temporal.troubles.append(Trouble("slow", seconds=setup.temporal_takes))
        redis = world.add_redis() if setup.redis else None
        for _ in range(setup.workers):
            worker = world.add_worker(redis, skew=setup.skew)
            worker.tripgate.interceptor.worker = worker.loop.call(WorkerFacts.named, "app", worker.name)
        provider = Provider(setup, lambda: world.now)
        function = _activity(world, setup, provider, calls, policy if gated else None, shadow)
        with _as_a_workflow(world, setup, function, calls):
            luck, running = random.Random(setup.seed), []
            for number in range(setup.calls):
                await asyncio.sleep(setup.spacing * luck.expovariate(1))
                calls.append(call := Call(number, world.now))
                running.append(asyncio.create_task(_make(world, call)))
            await asyncio.wait(running, timeout=_LONGEST_RUN)
            await asyncio.sleep(5)  # For the last events.
            counts.update(await _counts(world))
        for request in provider.requests:
            calls[request.call].requests.append(request)

    with virtual_threads():
        record = simulate(story, policy, seed=setup.seed)
    events = {event.id: event for _, event in record.events}.values()
    openings = [it for it in events if it.state == "open" and not it.executor]
    return Side(
        calls, openings, record.errors, counts, [it for kind, it in record.events if kind == "callback"]
    )


async def _counts(world):
    await world.flush()
    await world.until(lambda: all(run.idle for run in world.temporal.latest.values()), 120)
    counts, memos = Counter(), (run.memo for run in world.temporal.latest.values() if VIEW_MEMO in run.memo)
    for status in (json.loads(memo[VIEW_MEMO].data)["status"] for memo in memos):
        if not (status["provider"] or status["executor"] or "@" in status["action"]):
            counts.update(status["calls"])
    return counts


async def _make(world, call):
    try:
        result = await execute_gated("ask", args=[call.number, FIRST_MODEL], result_type=str)
    except ApplicationError as error:
        unavailable = fallbacks.Unavailable.within(error)
        call.ending = unavailable.why.reason if unavailable else error.type
        call.is_degraded |= unavailable is not None
    else:
        call.is_degraded |= result.degraded
        call.answered, call.ending = result.value == ANSWER, result.reason or "value"
    call.ended = world.now


@contextmanager
def _as_a_workflow(world, setup, function, calls):
    """Gives `execute_gated` the little that it needs of a workflow."""
    threads = ThreadPoolExecutor() if setup.sync else None

    def execute_activity(_, *, args, result_type, activity_id="1"):
        calls[args[0]].is_degraded |= activity_id != "1"
        return ActivityRun(
            world, setup, function, threads, activity_id, args, calls[args[0]].attempts
        ).result()

    info = SimpleNamespace(namespace="default", task_queue="app", workflow_id="call", workflow_type="Call")
    workflow = SimpleNamespace(
        execute_activity=execute_activity,
        sleep=lambda seconds, summary: asyncio.sleep(seconds),
        random=lambda: world.random,
        payload_converter=lambda: CONVERTER.payload_converter,
        info=lambda: info,
    )
    with (
        mock.patch.object(importlib.import_module(execute_gated.__module__), "workflow", workflow),
        mock.patch("tripgate.activities.gate.result.workflow", workflow),
    ):
        yield


def _activity(world, setup, provider, calls, policy, shadow):
    """With no policy, it has no gate."""
    pool = _pool(setup) if policy else None

    def ask_sync(call: int, model: str) -> str:
        model = current_executor().name if pool else model
        # Counted across a waiter's activities, or one with a single attempt would have the same luck for ever.
        attempt, worker = len(calls[call].attempts), world.scheduler.running.name
        return provider.ask(call, attempt, model, worker, activity.heartbeat)

    async def ask_async(call: int, model: str) -> str:
        return await ask_sync(call, model)

    function = ask_sync if setup.sync else ask_async
    if policy is None:
        return function
    caller = (lambda call, model: call % setup.callers) if setup.callers else None
    component, action = NAMES
    return gate(
        component,
        (lambda call, model: f"{action}{call % setup.actions}") if setup.actions else action,
        fallback=_fallback(setup),
        policy=policy,
        pool=pool,
        shadow=shadow,
        caller=caller,
        provider=PROVIDER if setup.actions else None,
    )(function)


def _pool(setup):
    if setup.pool is None:
        return None
    names = [FIRST_MODEL, "second", "third"]
    executors = [
        Executor(name, tier=0 if setup.pool == "equals" else tier) for tier, name in enumerate(names)
    ]
    return Pool(executors, try_timeout=setup.try_timeout)


def _fallback(setup):
    async def own(call, model):
        await asyncio.sleep(_OWN_FALLBACK_SECONDS)
        return "A fallback."

    constant = fallbacks.constant("A fallback.")
    return {
        "constant": constant,
        "own": own,
        "other model": fallbacks.other_model("second", then=constant),
        "wait": fallbacks.wait_for_recovery(),
    }[setup.fallback]
