"""Circuits that live in a test's memory: the real gate and state machine, as on a worker that is cut off."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any, NoReturn, get_args

from temporalio import activity
from temporalio.client import Client
from temporalio.exceptions import ApplicationError
from temporalio.worker import Worker

from tripgate.activities.background import Clock
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.interceptor import GateInterceptor
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.pools.copy import PoolCopy
from tripgate.activities.sdk_internals import mark_stopped
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import State
from tripgate.circuits.policy import Duration, Policy, seconds
from tripgate.host import Options
from tripgate.plugin import TripgatePlugin
from tripgate.routing.pool import Pool

Orders = dict[CircuitKey, tuple[State, float | None]]

_REASON = "set by the test"
# After a workflow ends, the time-skipping server often leaps to its default timeout. No test means that.
_DECADE = 3650 * 86400


class LocalCircuits(TripgatePlugin):
    """Takes the place of `TripgatePlugin` in a test, and takes its arguments.

    It starts no workflow and reaches no Redis, webhook or telemetry, so tests share nothing.

    On Temporal's time-skipping server, cooldowns pass with skipped time.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._orders: Orders = {}
        self._runtime: _LocalRegistry | None = None
        self._workers = 0

    def set(
        self,
        component: str,
        action: str,
        state: State,
        *,
        executor: str | None = None,
        duration: Duration | None = None,
    ) -> None:
        """Put a circuit in a state. An open one stays open, or for `duration` from the next gated call."""
        self._order(CircuitKey(component, action, executor), state, duration)

    def set_provider(self, provider: str, state: State, *, duration: Duration | None = None) -> None:
        """Likewise, for the circuit of `gate(..., provider=...)`."""
        self._order(CircuitKey.of_provider(provider), state, duration)

    def state(self, component: str, action: str, *, executor: str | None = None) -> State:
        """The state in which `set` or the last call left a circuit."""
        return self._state_of(CircuitKey(component, action, executor))

    def provider_state(self, provider: str) -> State:
        """Likewise, for a provider's circuit."""
        return self._state_of(CircuitKey.of_provider(provider))

    def _order(self, key: CircuitKey, state: State, duration: Duration | None) -> None:
        if state not in get_args(State):
            raise ValueError(f'state must be "closed", "open" or "half-open", not {state!r}')
        if duration is not None and state != "open":
            raise ValueError('duration goes with the state "open"')
        self._orders[key] = state, None if duration is None else seconds("duration", duration)

    def _state_of(self, key: CircuitKey) -> State:
        if key in self._orders:
            return self._orders[key][0]
        breaker = self._runtime and self._runtime.used.get(key)
        return breaker.local_circuit.state if breaker else "closed"

    async def run_worker(self, worker: Worker, next: Callable[[Worker], Awaitable[None]]) -> None:
        if not self._workers or self._runtime is None:
            self._runtime = _LocalRegistry(worker.client, self.options, self._orders)
        runtime, config = self._runtime, worker.config(active_config=True)
        try:
            gates, named = self._gates(config)
            runtime.declare(gates)
            self._warn(worker, named)
        except Exception:
            mark_stopped(worker)
            raise
        for interceptor in config["interceptors"]:
            if isinstance(interceptor, GateInterceptor) and interceptor.plugin is self:
                interceptor.runtime, interceptor.named = runtime, named
        self._workers += 1
        try:
            await next(worker)
        finally:
            self._workers -= 1
            if not self._workers:
                await runtime.fleet.stop()


class _LocalRegistry(BreakerRegistry):
    """Orders wait for a call, because only an activity knows the server's time."""

    def __init__(self, client: Client, options: Options, orders: Orders) -> None:
        fleet = FleetConnection(client, options.task_queue, None)
        # With Temporal known to be down, every replica goes alone at its first call, and makes no request.
        fleet.gateway, fleet.clock, fleet.process.reachable = _Nowhere(), _ServerClock(), False
        fleet.chores.pause()
        super().__init__(fleet, options.defaults, options.shadow, default_policy=options.default_policy)
        self.used: dict[CircuitKey, Breaker] = {}
        self._orders = orders

    def breaker(self, names: tuple[str, ...], policy: Policy | None, shadow: bool = False) -> Breaker:
        breaker = super().breaker(names, policy, shadow)
        self.used[breaker.key] = breaker
        breaker.read_ahead()
        self._obey()
        return breaker

    def pool(self, names: tuple[str, str], gate: Gate, pool: Pool) -> PoolCopy:
        self._obey()
        return super().pool(names, gate, pool)

    def _obey(self) -> None:
        for key in self._orders.keys() & self.used.keys():
            (state, duration), breaker, now = self._orders.pop(key), self.used[key], self.fleet.clock.now()
            if state == "closed":
                breaker.local_circuit.reset(now, _REASON)
            else:
                breaker.local_circuit.force_open(now, _REASON, duration)
            if state == "half-open":
                breaker.local_circuit.end_cooldown(now, _REASON)
            breaker.run()


class _ServerClock(Clock):
    """Jumps when the time-skipping server has, so that cooldowns pass as the workflow's timers do."""

    skipped = 0.0

    def now(self) -> float:
        now = super().now()
        if activity.in_activity():
            ahead = activity.info().current_attempt_scheduled_time.timestamp() - now
            self.skipped = max(self.skipped, ahead - round(ahead / _DECADE) * _DECADE)
        return now + self.skipped


class _Nowhere(TemporalGateway):
    def __init__(self) -> None:
        self.task_queue = ""

    @property
    def client(self) -> NoReturn:  # type: ignore[override]
        # The gate copes with any error here. Only a review cannot do without its workflow.
        raise ApplicationError(
            "LocalCircuits starts no workflow, so it cannot open a review. Test that with TripgatePlugin.",
            non_retryable=True,
        )
