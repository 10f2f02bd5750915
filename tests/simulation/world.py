"""A deployment inside the simulation: its Temporal, its workers, their callers and the model."""

import asyncio
import copy
import json
import traceback
from contextlib import contextmanager

from tests.simulation import product
from tests.simulation.loop import EPOCH, Loop, Scheduler
from tests.simulation.network import ServiceClient
from tests.simulation.record import Call, Fault, Period, Record
from tests.simulation.redis_model import Redis
from tests.simulation.temporal_model import Temporal

RECOVERY_SECONDS = 45  # A task's timeout, a lease, two cooldowns, and time to spare.
_FEWEST_REQUESTS_OVER_BUDGET = 50  # In half a minute. With fewer, the budget excuses nothing.


def simulate(story, policy, *, seed=0, caps=None, actions=()):
    """Runs `await story(world)`, and returns the record. With `actions`, the circuit is their provider's."""
    scheduler = Scheduler(seed)
    world = World(scheduler, policy, actions=actions)
    with product.simulated(scheduler, world.redis, caps or {}, world.note):
        try:
            scheduler.run(story(world))
        except AssertionError as error:  # A script's own, which is better read with the trace.
            scheduler.errors.append((world.now, "".join(traceback.format_exception(error, limit=-1))))
        finally:
            record, world.record = world.record, Record(policy)  # What follows is only tidying up.
            record.errors, record.calls = list(scheduler.errors), list(map(copy.copy, record.calls))
            for each in (world, *world.neighbours):
                each.temporal.close()
            scheduler.close()
    return record


class World:
    def __init__(self, scheduler, policy, name="", actions=()):
        self.scheduler, self.random, self.policy, self.name = scheduler, scheduler.random, policy, name
        self.actions, self.circuit_id = actions, product.PROVIDER_ID if actions else product.CIRCUIT_ID
        self.record = Record(policy)
        self.temporal = Temporal(scheduler, name or "main", self.note, self._read_memo)
        self.redis, self.neighbours, self.workers = {}, [], []
        self.outage = False
        self.signature, self.retry_after = "empty", None  # Of the model's failures.
        self.answer = lambda call: "good"  # The model's outcome when it is up.
        self._started = 0
        self._status = None

    @property
    def now(self):
        return self.scheduler.now

    @property
    def state(self):
        return self.record.periods[-1].state

    def note(self, who, what):
        self.record.trace.append((self.now, who, what))

    def add_redis(self, nodes=1):
        url = f"redis://{len(self.redis)}"
        self.redis[url] = Redis(self.scheduler, url, nodes)
        return url

    def add_neighbour(self, policy):
        """Another Temporal cluster with the same names, which can use the same Redis."""
        self.neighbours.append(neighbour := World(self.scheduler, policy, "staging-", self.actions))
        return neighbour

    def add_worker(self, redis_url=None, *, skew=0.0, run_circuits=True):
        self._started += 1
        worker = Worker(self, f"{self.name}w{self._started}", redis_url, skew, run_circuits)
        self.workers.append(worker)
        return worker

    def set_outage(self, outage):
        self.outage = outage
        self.note("model", "is down" if outage else "is back")

    @contextmanager
    def fault(self, kind, *troubles, harmless=False):
        fault = Fault(kind, self.now)
        if not harmless:
            self.record.faults.append(fault)
        self.note("fault", f"{kind} begins")
        self.temporal.troubles += troubles
        try:
            yield
        finally:
            self.temporal.troubles = [each for each in self.temporal.troubles if each not in troubles]
            fault.end = self.now
            self.note("fault", f"{kind} ends")

    def terminate(self, workflow_id):
        run = self.temporal.latest.get(workflow_id)
        if run and run.live:
            with self.fault("termination" if workflow_id == self.circuit_id else "bulletin's termination"):
                run.terminate()
            if workflow_id == self.circuit_id:
                self.record.periods[-1].terminated, self._status = True, None
                self._enter(Period("closed", 0, self.now, self.now))

    async def until(self, condition, seconds=30):
        """False if the time ran out."""
        deadline = self.now + seconds
        while not condition() and self.now < deadline:
            await asyncio.sleep(0.1)
        return bool(condition())

    async def finish(self):
        """With faults over and the model well, everyone must come to agree. Then the last reports go out."""
        self.outage, self.answer = False, lambda call: "good"
        self.note("model", "is well from here on")
        for worker in self.workers:
            worker.keep_calling(pause=max(1, len(self.workers) / 50))
        if not await self.until(lambda: not any(self._laggards()), RECOVERY_SECONDS):
            self.record.unrecovered = list(self._laggards())
        await self.all(worker.rest() for worker in self.workers)
        is_known = all(worker.tripgate.status.policy for worker in self.workers if worker.phase)
        await self.flush()
        if (
            not is_known and self.circuit_id in self.temporal.latest
        ):  # Until now the others had nobody to tell.
            await self.until(lambda: self._status and not any(self._laggards()))
            await self.flush()
        await self.until(lambda: all(run.idle for run in self.temporal.latest.values()), 120)
        self.record.totals = self._status["calls"] if self._status else {}

    async def all(self, steps):
        await asyncio.gather(*steps)

    async def flush(self):
        await self.all(worker.flush() for worker in self.workers)

    def _laggards(self):
        period = self.record.periods[-1]
        if period.state != "closed":
            yield f"the circuit is {period.state}"
        run = self.temporal.latest.get(self.circuit_id)
        for worker in self.workers:
            if worker.phase != "Following":
                yield f"{worker.name} is {worker.phase}"
            elif (status := worker.tripgate.status).state != period.state or (
                period.generation and status.generation != period.generation
            ):
                yield f"{worker.name} has the circuit {status.state}, in generation {status.generation}"
            elif run and run.live and not status.policy:
                yield f"{worker.name} has not seen the workflow"

    def _read_memo(self, run):
        if run.workflow_id != self.circuit_id or product.VIEW_MEMO not in run.memo:
            return
        status = self._status = json.loads(run.memo[product.VIEW_MEMO].data)["status"]
        if status["generation"] != self.record.periods[-1].generation:
            at = (status["changed_at"] or EPOCH) - EPOCH
            self._enter(Period(status["state"], status["generation"], at, self.now))
            self.note("circuit", f"is {status['state'].upper()}: {status['reason']}")
        if status["probe_at"]:
            self.record.periods[-1].deadlines.add(status["probe_at"] - EPOCH)
        if any(status["calls"].values()):
            self.record.policies.add((status["policy"]["rule"], status["policy"]["threshold"]))

    def _enter(self, period):
        self.record.periods[-1].until = period.shown
        self.record.periods.append(period)


class Worker:
    """One process."""

    def __init__(self, world, name, redis_url, skew, run_circuits):
        self.world, self.name, self.redis_url, self.run_circuits = world, name, redis_url, run_circuits
        self.loop = Loop(world.scheduler, name, skew)
        self.phase, self.habits = None, {}
        self._callers, self._busy = [], 0
        if skew:
            world.record.skewed.add(name)
        receivers = {kind: self._receiver(kind) for kind in ("telemetry", "callback")}
        connection = ServiceClient(world.temporal, self.loop)
        world.record.requests[name] = connection.sent_at
        self.tripgate = self.loop.call(
            product.Tripgate,
            connection,
            redis_url,
            world.policy,
            receivers,
            run_circuits,
            bool(world.actions),
        )
        self.activities, self.task_queues = self.tripgate.activities, self.tripgate.task_queues
        self.identity, self.loop.after_step = self.tripgate.identity, self._watch
        world.temporal.poll(self)

    def on_loop(self, work):
        """Runs `work` in this process. The world can await the result."""
        result = self.world.scheduler.outside.create_future()

        def done(task):
            if task.cancelled() or result.done():
                result.cancel()
            elif task.exception():
                result.set_exception(task.exception())
            else:
                result.set_result(task.result())

        self.loop.create_task(work).add_done_callback(done)
        return result

    def call(self, outcome=None, *, takes=0.05, timeout=10, caller="", heartbeat=None):
        return self.on_loop(self._call(outcome, takes, timeout, caller, heartbeat))

    def keep_calling(self, *, lanes=1, pause=0.5, takes=0.2, timeout=10):
        """Does nothing if it is calling already."""
        if not self._callers:
            self.habits = {"lanes": lanes, "pause": pause, "takes": takes, "timeout": timeout}
            self._callers = [object() for _ in range(lanes)]
            for lane in self._callers:
                self.loop.create_task(self._keep_calling(lane, pause, takes, timeout))

    async def rest(self):
        self._callers = []
        await self.world.until(lambda: not self._busy)

    def flush(self):
        self.world.record.flushes.append((self.world.now, self.name))
        return self.on_loop(self.tripgate.flush())

    def kill(self):
        self._leave()
        self.world.temporal.stop_polling(self)
        self.world.record.killed.add(self.name)
        self.world.note(self.name, "is killed")
        self.loop.dead = True
        for server in self.world.redis.values():
            server.disconnect(self.loop)

    async def shut_down(self):
        self._leave()
        self.world.note(self.name, "shuts down")
        await self.rest()
        began = self.world.now
        await self.flush()
        if self.world.record.disturbed(began, self.world.now):  # Temporal may not have taken its reports.
            self.world.record.killed.add(self.name)
        elif not self.phase or not self.tripgate.status.policy:
            self.world.record.left_early.add(self.name)
        self.world.temporal.stop_polling(self)
        await asyncio.sleep(0.6)  # For the tasks that it has begun.
        self.loop.after_step = None
        await self.on_loop(self.tripgate.stop())

    def _leave(self):
        self.world.workers.remove(self)

    async def _keep_calling(self, lane, pause, takes, timeout):
        luck = self.world.random
        await asyncio.sleep(luck.uniform(0, pause))
        while lane in self._callers:
            await self._call(None, takes * luck.uniform(0.2, 1.8), timeout)
            await asyncio.sleep(pause * luck.uniform(0.2, 1.8))

    async def _call(self, outcome, takes, timeout, caller="", heartbeat=None):
        """As the gate does it."""
        world, tripgate = self.world, self.tripgate
        call = Call(self.name, world.now, patience=min(3.1, timeout / 3), caller=caller)
        call.action = world.random.choice(world.actions) if world.actions else ""
        world.record.calls.append(call)
        self._busy += 1
        try:
            breaker = tripgate.breaker()
            was_alone = breaker.cut_off
            if world.policy.rule == "adaptive" and breaker.replica.outcomes.wait_of(tripgate.now(), caller):
                breaker.count_skip()
                call.decided, call.ended, call.outcome = world.now, world.now, "skipped"
                return call
            admission = breaker.admit_at_once(tripgate.now()) or await breaker.admit(
                call.patience, timeout + 2, heartbeat
            )
            call.decided, call.alone = world.now, was_alone or breaker.cut_off
            call.admitted, call.probe = admission.admitted, admission.probe is not None
            call.generation, call.knew = admission.generation, tripgate.status.generation
            if admission.admitted:
                breaker.begin(admission, began := tripgate.now())
                await asyncio.sleep(takes)
                call.outage, origin = world.outage, tripgate.origin(call.action)
                outcome = outcome or ("failed" if world.outage else world.answer(call))
                signature = world.signature if outcome == "failed" else ""
                if outcome == "failed":
                    breaker.replica.outcomes.note_first_failure(admission, origin, began, signature)
                breaker.finish(
                    admission,
                    tripgate.now(),
                    outcome,
                    signature,
                    call=f"{self.name}@{call.began}",
                    began=began,
                    caller=caller,
                    retry_after=world.retry_after,
                    origin=origin,
                )
            else:
                outcome = "skipped"
                breaker.count_skip()
            call.ended, call.outcome = world.now, outcome
        except Exception as error:
            world.scheduler.error(f"a call raised {error!r}")
        finally:
            self._busy -= 1
        return call

    def _watch(self):
        try:
            phase = self.tripgate.phase()
        except AssertionError as error:
            self.world.scheduler.error(f"an invariant is broken: {error!r}")
            self.loop.after_step = None
            return
        if phase != self.phase:
            self.phase = phase
            self.world.note(self.name, f"-> {phase}")
            if phase == "Alone" and self.tripgate.is_over_budget and self._has_been_busy():
                self.world.record.faults.append(Fault("over budget", self.world.now, self.world.now))
            elif phase == "Alone":
                self.world.record.cut_offs.append((self.world.now, self.name))

    def _has_been_busy(self):
        requests = self.world.record.requests[self.name]
        return sum(at > self.world.now - 30 for at in requests) >= _FEWEST_REQUESTS_OVER_BUDGET

    def _receiver(self, kind):
        async def receive(event):
            self.world.record.events.append((kind, event))

        return receive
