"""The part of Tripgate that runs once in a process, however many workers use the plugin."""

from __future__ import annotations

import asyncio
import functools
import itertools
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Literal

from temporalio.client import Client
from temporalio.worker import PollerBehaviorSimpleMaximum, UnsandboxedWorkflowRunner, Worker

from tripgate.activities.alerts.callback import Callback, OnAlert
from tripgate.activities.alerts.dispatch import EventDispatcher, Receiver
from tripgate.activities.alerts.summarizing import Summarizing
from tripgate.activities.background import cancel_until_done, logger, wait_at_most
from tripgate.activities.fleet.circuit_activities import CircuitActivities
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.gate.prices import Prices
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.telemetry.telemetry import Telemetry
from tripgate.circuits.policy import Policy
from tripgate.circuits.sync.protocol import ReceiverKind
from tripgate.circuits.sync.request_budget import DEFAULT_PER_SECOND
from tripgate.workflows.registry import WORKFLOWS

if TYPE_CHECKING:
    from langfuse import Langfuse

_CLIENT_CHECK_SECONDS = 0.5
_RESTART_SECONDS = 5
_SHUTDOWN_SECONDS = 5
_GRACE = timedelta(seconds=2)


@dataclass(frozen=True)
class Options:
    task_queue: str
    defaults: Policy
    redis_url: str | None = field(default=None, repr=False)
    shadow: bool = False
    run_circuits: bool = True
    max_cached_workflows: int = 1000
    on_alert: OnAlert | None = None
    alert_webhook_url: str | None = field(default=None, repr=False)
    langfuse: Langfuse | Literal[False] | None = None
    default_policy: Policy | None = None
    record_ids: bool = True
    prices: Prices = field(default_factory=Prices)
    show_healthy: bool = True
    degraded_alert: float | None = None  # Only a process with gates has a say.
    request_budget: float = DEFAULT_PER_SECOND


class ProcessServices:
    def __init__(self, client: Client, options: Options) -> None:
        self.identity = _identity(client, options)
        self.users = 0
        # Distinct, because one connection allows a single worker for each task queue and build id.
        self._build_id = f"tripgate-{next(_numbers)}"
        self._options = options
        self._fleet = FleetConnection(client, options.task_queue, options.redis_url, options.request_budget)
        self._telemetry = Telemetry(self._fleet, options.defaults, options.langfuse)
        self.runtime = BreakerRegistry(
            self._fleet,
            options.defaults,
            options.shadow,
            self._telemetry,
            options.default_policy,
            options.record_ids,
            options.prices,
            options.show_healthy,
        )
        self._fleet.process.alert_share = options.degraded_alert
        self._dispatcher = EventDispatcher(self._fleet, self._receivers())
        self._activities = CircuitActivities(self._fleet, self._dispatcher.route)
        self._workers: list[Worker] = []
        self._stopping = asyncio.Event()
        self._fleet.start()
        workers: list[Callable[[], Worker]] = [self._circuit_worker] if options.run_circuits else []
        workers += [
            functools.partial(self._receiving_worker, name) for name in self._dispatcher.task_queues()
        ]
        self._serving = [asyncio.create_task(self._serve(worker)) for worker in workers]

    def use(self, client: Client) -> None:
        """Move to the application's new connection, as after it has rotated a certificate."""
        if self.identity != (identity := _identity(client, self._options)):
            self.identity = identity
            self._fleet.gateway.use(client)
            self._fleet.feed.reconnect()
            for worker in self._workers:
                worker.client = self._fleet.gateway.client

    async def stop(self) -> None:
        await self._fleet.flush()
        self._stopping.set()
        if self._serving:
            # With the server frozen a worker's shutdown can take a minute; it finishes in the background.
            await asyncio.wait(self._serving, timeout=_SHUTDOWN_SECONDS)
        await self._fleet.stop()
        await self._telemetry.stop()

    def _receivers(self) -> dict[ReceiverKind, Receiver]:
        receivers: dict[ReceiverKind, Receiver] = {"telemetry": self._telemetry}
        if self._options.on_alert is not None:
            receivers["callback"] = Callback(self._options.on_alert)
        if self._options.alert_webhook_url:
            from tripgate.activities.alerts.webhook import Webhook

            receivers["webhook"] = Summarizing(self._fleet, Webhook(self._options.alert_webhook_url))
        return receivers

    async def _serve(self, make_worker: Callable[[], Worker]) -> None:
        while not self._stopping.is_set():
            try:
                await self._run_until_stopped(make_worker())
            except Exception:
                logger.exception("Tripgate's own worker failed; starting it again in %d s", _RESTART_SECONDS)
                await wait_at_most(_RESTART_SECONDS, self._stopping)

    async def _run_until_stopped(self, worker: Worker) -> None:
        """Not `async with`, which holds the process for good if the loop ends by cancelling every task."""

        async def shut_down() -> None:
            await self._stopping.wait()
            await worker.shutdown()

        running, stopping = asyncio.create_task(worker.run()), asyncio.create_task(shut_down())
        self._workers.append(worker)
        try:
            await asyncio.shield(running)
        finally:
            self._workers.remove(worker)
            await cancel_until_done([running, stopping])

    def _circuit_worker(self) -> Worker:
        return Worker(
            self._fleet.gateway.client,
            task_queue=self._options.task_queue,
            identity=self._fleet.gateway.worker_identity,
            workflows=WORKFLOWS,
            activities=[*self._activities.all(), self._dispatcher.deliver],
            workflow_runner=UnsandboxedWorkflowRunner(),  # Replay tests guard these workflows instead.
            build_id=self._build_id,
            max_cached_workflows=self._options.max_cached_workflows,
            max_concurrent_activities=500,
            sticky_queue_schedule_to_start_timeout=timedelta(seconds=1),
            graceful_shutdown_timeout=_GRACE,
        )

    def _receiving_worker(self, task_queue: str) -> Worker:
        return Worker(
            self._fleet.gateway.client,
            task_queue=task_queue,
            activities=[self._dispatcher.deliver],
            build_id=self._build_id,
            activity_task_poller_behavior=PollerBehaviorSimpleMaximum(2),
            graceful_shutdown_timeout=_GRACE,
        )


_hosts: list[ProcessServices] = []  # Not a dict: a callback need not be hashable.
_numbers = itertools.count(1)


def _identity(client: Client, options: Options) -> object:
    return asyncio.get_running_loop(), client.service_client, client.namespace, options


async def _follow_client(worker: Worker, services: ProcessServices) -> None:
    """The SDK tells a plugin nothing when `worker.client` is set."""
    client = worker.client
    while True:
        await asyncio.sleep(_CLIENT_CHECK_SECONDS)
        if worker.client is not client:
            services.use(client := worker.client)


@asynccontextmanager
async def hosted(
    client: Client, options: Options, worker: Worker | None = None
) -> AsyncIterator[BreakerRegistry]:
    """Users of one connection with equal options share a runtime, which stops when the last one leaves.

    It follows `worker` to any client that the application gives it later.
    """
    identity = _identity(client, options)
    host = next((each for each in _hosts if each.identity == identity), None)
    if host is None:
        _hosts.append(host := ProcessServices(client, options))
    host.users += 1
    following = [asyncio.create_task(_follow_client(worker, host))] if worker else []
    try:
        yield host.runtime
    finally:
        for task in following:
            task.cancel()
        host.users -= 1
        if not host.users:
            _hosts.remove(host)
            await host.stop()
