"""One attempt of a gated activity, and the target that it is asking."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from temporalio import activity
from temporalio.client import Client
from temporalio.worker import ActivityInboundInterceptor, ExecuteActivityInput

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.heartbeats import Heartbeats
from tripgate.activities.gate.live_options import live_options
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.gate.worker_facts import WorkerFacts, action_names
from tripgate.activities.pools.copy import PoolCopy
from tripgate.circuits.calls.budget import Budget, MaxAttempts, plan, start_of
from tripgate.circuits.calls.decision import Mode
from tripgate.circuits.calls.frozen import frozen
from tripgate.circuits.calls.history import NO_ATTEMPTS
from tripgate.circuits.calls.results import Role, Skipped
from tripgate.circuits.sync.origins import ACTION
from tripgate.circuits.sync.request_budget import READ
from tripgate.routing.pool import Executor, Pool

if TYPE_CHECKING:
    from tripgate.activities.gate.returning import Request


class Attempt:
    """Nothing in it changes, except that `confirm_options` may replace the budget."""

    __slots__ = (
        "_budget",
        "_history",
        "arrived",
        "breaker",
        "caller",
        "client",
        "gate",
        "heartbeats",
        "info",
        "input",
        "is_shadow",
        "max_attempts",
        "now",
        "provider",
        "registry",
        "sdk",
        "worker",
    )

    def __init__(
        self,
        registry: BreakerRegistry,
        gate: Gate,
        input: ExecuteActivityInput,
        sdk: ActivityInboundInterceptor,
        heartbeats: Heartbeats | None,
        client: Client | None,
        worker: WorkerFacts,
        held: float,
        is_shadow: bool,
    ) -> None:
        """`held` is the time that the attempt has spent in other interceptors."""
        self.registry, self.gate, self.input, self.is_shadow = registry, gate, input, is_shadow
        self.sdk = sdk  # The end of the worker's chain, which runs the activity.
        self.heartbeats, self.client, self.now = heartbeats, client, registry.fleet.clock.now
        self.worker = worker
        info = self.info = activity.info()
        # The action's own. In a pool, the gate's policy is for the executors' circuits instead.
        self.breaker = registry.breaker(gate.names(input.args), None if gate.pool else gate.policy, is_shadow)
        policy = registry.defaults if gate.pool else self.breaker.replica.outcomes.local_circuit.policy
        provider = gate.provider and gate.provider_of(input.args)
        self.provider = registry.provider(provider, is_shadow) if provider else None
        has_callers = provider or (policy.rule == "adaptive" and not gate.pool)
        self.caller = gate.caller_of(input, info) if has_callers else ""
        self.max_attempts = gate.max_attempts or policy.threshold
        self._history = registry.memory.attempts(info) if info.attempt > 1 else NO_ATTEMPTS
        self.arrived = self.now() - held
        self._budget: Budget | None = None

    @property
    def budget(self) -> Budget:
        """It is planned on first use, as a call that is answered early needs none."""
        self._budget = self._budget or self._plan(self.info, self.arrived)
        return self._budget

    @property
    def action_names(self) -> tuple[str, str]:
        return action_names(self.breaker.key.names)

    def fails_alone(self, target: Target) -> bool:
        """Whether this worker or its build does, on the target's circuit, the action's or the provider's."""
        breakers = (target.breaker, self.breaker, self.provider)
        return any(each.replica.outcomes.fails_alone(self.worker.origin) for each in breakers if each)

    def pool_copy(self, pool: Pool) -> PoolCopy:
        key = self.breaker.key
        return self.registry.pool((key.component, key.action), self.gate, pool)

    async def confirm_options(self, by: float) -> None:
        """Before the options cost the call an answer. `activity.info()` can lack some, or have old ones."""
        if not (self.client and self.registry.fleet.budget.take(self.now(), READ)):
            return
        if options := await live_options(self.client, self.info, by - self.now()):
            self._budget = self._plan(options, self.now())

    def _plan(self, options: activity.Info, now: float) -> Budget:
        converter, rate_limits = self.client and self.client.data_converter, self.breaker.rate_limits
        decodes_payloads = bool(converter and (converter.payload_codec or converter.external_storage))
        alone = (self.provider or self.breaker).replica.outcomes.alone
        has_lone_failures = any(not name.startswith(ACTION) for name in alone)
        max_attempts = MaxAttempts(
            self.max_attempts,
            is_given=self.gate.max_attempts is not None,
            spares_unseen=has_lone_failures or (rate_limits is not None and rate_limits.are_recent(now)),
        )
        began = start_of(options, self.arrived, decodes_payloads=decodes_payloads)
        return plan(options, self._history, max_attempts, began, now)


@frozen
class Target:
    """A model to ask, with its circuit's answer to whether it may be."""

    role: Role
    mode: Mode
    breaker: Breaker
    admission: Admission
    arguments: Sequence[Any]
    origin: str  # The names of the worker, build and action that make the call.
    caller: str = ""  # Empty under a policy that does not tell callers apart.
    skipped: Skipped | None = None
    request: Request | None = None  # Only for a request that may have failed before.
    executor: Executor | None = None
    model: str | None = None  # The name of another model.
    provider: Target | None = None  # The same call, as its provider's circuit has answered it.

    @property
    def admitted_by(self) -> tuple[Target, ...]:
        """The call on each circuit that must hear how it ends."""
        if not self.admission.admitted:
            return ()
        return (self, self.provider) if self.provider else (self,)
