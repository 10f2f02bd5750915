"""All that the simulation knows of Tripgate's insides: how a process is put together, and its caps."""

import asyncio
import base64
import importlib
import logging
import random
import secrets
import sys
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

import redis.asyncio
from temporalio.client import Client

import tripgate.activities.fleet.redis_channel  # noqa: F401 (imported lazily, and must be there to be patched)
from tests.simulation.loop import EPOCH
from tripgate.activities.alerts.dispatch import EventDispatcher
from tripgate.activities.fleet.circuit_activities import CircuitActivities
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.gate.interceptor import GateInterceptor
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.gate.worker_facts import WorkerFacts, action_names
from tripgate.activities.wire import CONVERTER
from tripgate.circuits.policy import Policy
from tripgate.workflows.registry import WORKFLOWS

__all__ = ["CONVERTER", "WORKFLOWS", "Policy"]

TASK_QUEUE = "tripgate"
NAMES = ("model", "chat")
CIRCUIT_ID = "tripgate/model/chat"
PROVIDER = "acme"
PROVIDER_ID = "tripgate-provider/acme"
BULLETIN_ID = "tripgate-bulletin/tripgate"
VIEW_MEMO = "view"

# Faults hide behind caps, so some runs have these values. A name that no longer exists is an error.
SHORT_HISTORIES = {"workflows.history._MAX_EVENTS": 40}
SMALL_CAPS = {
    **SHORT_HISTORIES,
    "circuits.sync.changes._NOTICES": 2,
    "circuits.sync.reporters._ACKNOWLEDGED": 2,
    "circuits.sync.reporters._REMEMBERED": 4,
    "circuits.sync.timeline._UNFOLDED": 8,
    "circuits.sync.intake._RECENT_CALLS": 4,
    "circuits.sync.record.MEMO_EVENTS": 2,
    "circuits.sync.reports._EXACT_MARKS": 4,
    "circuits.sync.timeline._DISPROVING_CALLS": 4,  # Good calls are merged only behind as many as disprove.
    "circuits.sync.intake._HANDED_BACK": 8,
    "circuits.sync.report_sender._MAX_UNSENT": 2,
    "activities.fleet.redis_channel._ANSWER_BYTES": 2000,
}


class Tripgate:
    """What `plugin/host.py` starts in a process. Make it and use it on that process's loop."""

    def __init__(self, service_client, redis_url, policy, receivers, run_circuits, is_provider):
        self._fleet = fleet = FleetConnection(Client(service_client), TASK_QUEUE, redis_url)
        self._registry, self._policy = BreakerRegistry(fleet, Policy()), policy
        self.interceptor = GateInterceptor(
            None, None, WorkerFacts.named(fleet.process.reporter)
        )  # A queue of its own.
        self.interceptor.runtime = self._registry
        dispatcher = EventDispatcher(fleet, receivers)
        self.activities = [*CircuitActivities(fleet, dispatcher.route).all(), dispatcher.deliver]
        self.task_queues = [TASK_QUEUE] * run_circuits + dispatcher.task_queues()
        self.now, self.flush, self.stop = fleet.clock.now, fleet.flush, fleet.stop
        self.identity = fleet.gateway.worker_identity
        self._breaker, self._names = None, (PROVIDER,) if is_provider else NAMES
        fleet.start()

    def breaker(self):
        self._breaker = self._registry.breaker(self._names, self._policy)
        return self._breaker

    async def call(self, action, outcome, takes=0.05):
        """On a circuit that the record does not follow. Returns whether it reached the model."""
        breaker = self._registry.breaker((NAMES[0], action), self._policy)
        admission = breaker.admit_at_once(self.now()) or await breaker.admit(3.1, 12)
        if not admission.admitted:
            breaker.count_skip()
            return False
        breaker.begin(admission, began := self.now())
        await asyncio.sleep(takes)
        breaker.finish(admission, self.now(), outcome, "empty" * (outcome == "failed"), began=began)
        breaker.replica.check_invariants()
        return True

    def origin(self, action):
        own = self.interceptor.worker.origin
        return f"{own} {action_names((NAMES[0], action))[0]}" if action else own

    @property
    def status(self):
        """The circuit as this process last read it."""
        return self._breaker.status

    @property
    def is_over_budget(self):
        return self._breaker.replica.sync.phase.is_over_budget

    def phase(self):
        """None before the first call. Raises if an invariant is broken."""
        if (breaker := self._breaker) is None:
            return None
        breaker.replica.check_invariants()
        return type(breaker.replica.sync.phase).__name__


@contextmanager
def simulated(scheduler, redis_servers, caps, note):
    """Gives Tripgate the run's clock, luck, Redis and caps, and takes its log."""
    luck = scheduler.random
    stand_ins = {
        time: SimpleNamespace(
            time=lambda: EPOCH + scheduler.now + scheduler.running.skew, monotonic=lambda: scheduler.now
        ),
        secrets: SimpleNamespace(
            token_hex=lambda size: luck.randbytes(size).hex(),
            token_urlsafe=lambda size: base64.urlsafe_b64encode(luck.randbytes(size)).decode(),
        ),
    }

    class Log(logging.Handler):
        def emit(self, record):
            if record.levelno >= logging.ERROR:
                scheduler.error(self.format(record))
            else:
                note(scheduler.running.name, f"logs: {record.getMessage()}")

    with ExitStack() as stack:

        def patch(target, name, value):
            stack.enter_context(mock.patch.object(target, name, value))

        for name, module in list(sys.modules.items()):
            if name.startswith("tripgate.activities"):
                for real, stand_in in stand_ins.items():
                    if vars(module).get(real.__name__) is real:
                        patch(module, real.__name__, stand_in)
        for path, value in caps.items():
            module, _, name = path.rpartition(".")
            patch(importlib.import_module(f"tripgate.{module}"), name, value)
        patch(redis.asyncio.BlockingConnectionPool, "from_url", lambda url, **_: url)
        patch(redis.asyncio.Redis, "from_pool", lambda url: redis_servers[url].connect(scheduler.running))
        for logger in map(logging.getLogger, ("tripgate", "temporalio")):
            patch(logger, "handlers", [Log(logging.WARNING)])
            patch(logger, "propagate", False)
        stack.callback(random.setstate, random.getstate())
        random.seed(luck.random())
        yield
