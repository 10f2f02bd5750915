"""The Temporal plugin."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, suppress
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import urlsplit

from temporalio.plugin import SimplePlugin
from temporalio.worker import ReplayerConfig, Worker, WorkerConfig, WorkflowRunner
from temporalio.worker.workflow_sandbox import SandboxedWorkflowRunner

from tripgate.activities.alerts.callback import OnAlert
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.decorator import GateDecorator
from tripgate.activities.gate.fallback_fit import log_certain_misfit
from tripgate.activities.gate.interceptor import GateInterceptor
from tripgate.activities.gate.policies import declared_policies
from tripgate.activities.gate.prices import Prices
from tripgate.activities.gate.worker_facts import WorkerFacts
from tripgate.activities.gate.workflows_interceptor import WorkflowsInterceptor
from tripgate.activities.integrations.named_gates import NamedGates
from tripgate.activities.sdk_internals import check_sdk, definition_of, mark_stopped
from tripgate.activities.telemetry.meters import process_meters
from tripgate.circuits.judging.fields import is_sdk_object
from tripgate.circuits.sync.request_budget import LEAST_PER_SECOND, MOST_PER_SECOND
from tripgate.config.settings import load_settings
from tripgate.host import Options, hosted

if TYPE_CHECKING:
    from langfuse import Langfuse


class TripgatePlugin(SimplePlugin):
    """Runs a worker's gates. Give it to a client, to reach all its workers, or to one worker.

    If you set `worker.client`, as when rotating a certificate, Tripgate follows within a second.

    Args:
        gates: A `gate(...)` for activities that you cannot decorate, by name or glob pattern.
        models: A `gate("component", fallback=...)` for every model activity of the agent frameworks. Each model
            gets a circuit of its own.
        task_queue: Where circuit workflows run. By default `TRIPGATE_TASK_QUEUE`, or `tripgate`.
        redis_url: By default `TRIPGATE_REDIS_URL`. An empty string means no Redis.
        shadow: Judge and count, but change no result. By default `TRIPGATE_SHADOW`.
        run_circuits: False leaves the circuit workflows to other processes, such as `tripgate worker`.
        on_alert: Called when a closed circuit opens and when it recovers, at least once. Sync or async.
        alert_webhook_url: Gets the same alerts as a JSON POST. By default `TRIPGATE_ALERT_WEBHOOK_URL`. An empty
            string means no webhook.
        langfuse: The Langfuse client to report to, or False for none. By default the application's, or else one
            made from `LANGFUSE_*`.
        record_ids: False leaves the workflow, run and trace ids out of the failures that circuits show. By default
            `TRIPGATE_RECORD_IDS`.
        prices: US dollars for a million input and a million output tokens, by model name or glob pattern. Other
            models are priced by `genai-prices`, if it is installed.
        show_healthy: False gives a circuit its workflow only once something goes wrong. By default
            `TRIPGATE_SHOW_HEALTHY`.
        degraded_alert: The share of a closed circuit's calls that must be degraded, throttled or rejected for it
            to alert, or 0 for never. By default `TRIPGATE_DEGRADED_ALERT`, or 0.2.
        request_budget: The requests a second that Tripgate may cost Temporal for this process. Past that, it decides
            alone and reports later. By default `TRIPGATE_REQUEST_BUDGET`, or 20.
    """

    def __init__(
        self,
        *,
        gates: Mapping[str, GateDecorator[Any]] | None = None,
        models: GateDecorator[Any] | None = None,
        task_queue: str | None = None,
        redis_url: str | None = None,
        shadow: bool | None = None,
        run_circuits: bool = True,
        on_alert: OnAlert | None = None,
        alert_webhook_url: str | None = None,
        langfuse: Langfuse | Literal[False] | None = None,
        record_ids: bool | None = None,
        prices: Mapping[str, tuple[float, float]] | None = None,
        show_healthy: bool | None = None,
        degraded_alert: float | None = None,
        request_budget: int | None = None,
    ) -> None:
        super().__init__("tripgate.TripgatePlugin", workflow_runner=_passing_tripgate_through)
        _check_receivers(on_alert, alert_webhook_url, langfuse)
        self._named = NamedGates({} if gates is None else gates, models)
        settings = load_settings()
        if redis_url is None and settings.redis_url:
            redis_url = settings.redis_url.get_secret_value()
        if alert_webhook_url is None and settings.alert_webhook_url:
            alert_webhook_url = settings.alert_webhook_url.get_secret_value()
        self.options = Options(
            task_queue=task_queue or settings.task_queue,
            defaults=settings.policy,
            default_policy=settings.default_policy,
            redis_url=redis_url or None,
            shadow=settings.shadow if shadow is None else shadow,
            run_circuits=run_circuits,
            on_alert=on_alert,
            alert_webhook_url=alert_webhook_url or None,
            langfuse=langfuse,
            record_ids=settings.record_ids if record_ids is None else record_ids,
            prices=Prices(prices),
            show_healthy=settings.show_healthy if show_healthy is None else show_healthy,
            degraded_alert=settings.degraded_alert
            if degraded_alert is None
            else _checked_share(degraded_alert),
            request_budget=settings.request_budget
            if request_budget is None
            else _checked_budget(request_budget),
        )

    def configure_worker(self, config: WorkerConfig) -> WorkerConfig:
        check_sdk()
        config = super().configure_worker(config)
        if config["task_queue"] == self.options.task_queue:
            raise ValueError(
                f"The task queue {self.options.task_queue!r} is for Tripgate's circuits. Give this worker "
                "another, or pass TripgatePlugin(task_queue=...)."
            )
        self._gates(config)  # To refuse at construction what can be seen by now.
        # Where a client and its worker both have the plugin, the worker's comes last and wins.
        others = [each for each in config.get("interceptors") or () if not isinstance(each, GateInterceptor)]
        config["interceptors"] = [GateInterceptor(self, config["client"], WorkerFacts.of(config)), *others]
        return config

    def configure_replayer(self, config: ReplayerConfig) -> ReplayerConfig:
        config = super().configure_replayer(config)
        config["interceptors"] = [WorkflowsInterceptor(), *(config.get("interceptors") or ())]
        return config

    async def run_worker(self, worker: Worker, next: Callable[[Worker], Awaitable[None]]) -> None:
        config = worker.config(active_config=True)
        interceptors = [
            it for it in config["interceptors"] if isinstance(it, GateInterceptor) and it.plugin is self
        ]
        if not interceptors:
            return await next(worker)
        async with AsyncExitStack() as stack:
            try:
                # Only now is the list of activities complete: later plugins may have added to it.
                gates, interceptors[0].named = self._gates(config)
                runtime = interceptors[0].runtime = await stack.enter_async_context(
                    hosted(worker.client, self.options, worker)
                )
                runtime.declare(gates)
                runtime.prices.load()
                process_meters().keep_names_of(gates)
                self._warn(worker, interceptors[0].named)
            except Exception:
                mark_stopped(worker)
                raise
            await next(worker)

    def _warn(self, worker: Worker, named: Mapping[str, Gate]) -> None:
        activities = worker.config(active_config=True).get("activities") or ()
        self._named.warn_of_unused(activities, worker.task_queue)
        for function in activities:
            definition = definition_of(function)
            if definition and (gate := Gate.of(function) or named.get(definition.name)):
                log_certain_misfit(gate, definition, worker.client.data_converter.payload_converter)

    def _gates(self, config: WorkerConfig) -> tuple[list[Gate], dict[str, Gate]]:
        """All of a worker's gates, and those among them that go by an activity's name."""
        activities = config.get("activities") or ()
        named = self._named.fitted_to(activities)
        gates = [*filter(None, map(Gate.of, activities)), *named.values()]
        declared_policies(gates)
        return gates, named


def _check_receivers(on_alert: object, webhook_url: object, langfuse: object) -> None:
    if on_alert is not None:
        if not callable(on_alert):
            raise TypeError(f"on_alert must be a function, not {type(on_alert).__name__}")
        try:
            with suppress(ValueError):  # Some built-ins do not say what they take.
                inspect.signature(on_alert).bind("event")
        except TypeError:
            raise TypeError("on_alert must take one argument, the Event") from None
    if webhook_url not in (None, "") and not _is_web_url(webhook_url):
        raise ValueError("alert_webhook_url must be an http:// or https:// URL")  # Unquoted: it is a secret.
    if langfuse is not None and langfuse is not False and not is_sdk_object(langfuse, "langfuse", "Langfuse"):
        raise TypeError(f"langfuse must be a Langfuse client or False, not {type(langfuse).__name__}")


def _checked_share(share: object) -> float:
    if share is True or not isinstance(share, int | float) or not 0 <= share <= 1:
        raise ValueError(f"degraded_alert must be a share from 0 to 1, such as 0.2, not {share!r}")
    return float(share)


def _checked_budget(budget: object) -> float:
    if not isinstance(budget, int | float) or not LEAST_PER_SECOND <= budget <= MOST_PER_SECOND:
        raise ValueError(
            f"request_budget must be requests a second, from {LEAST_PER_SECOND} to {MOST_PER_SECOND}, not {budget!r}"
        )
    return budget


def _is_web_url(url: object) -> bool:
    if not isinstance(url, str) or not url.isprintable() or " " in url:
        return False
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def _passing_tripgate_through(runner: WorkflowRunner | None) -> WorkflowRunner:
    runner = runner or SandboxedWorkflowRunner()
    if isinstance(runner, SandboxedWorkflowRunner):
        # A Redis pool imports from its package when collected, which can happen inside a workflow.
        return dataclasses.replace(
            runner, restrictions=runner.restrictions.with_passthrough_modules("tripgate", "redis")
        )
    return runner
