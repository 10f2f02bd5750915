"""What the gates of one process share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.observer import Observer
from tripgate.activities.gate.policies import Policies
from tripgate.activities.gate.prices import Prices
from tripgate.activities.gate.retry_memory import RetryMemory
from tripgate.activities.gate.watchdog import Watchdog
from tripgate.activities.pools.copy import PoolCopy
from tripgate.circuits.call_counts import Tally
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Policy
from tripgate.routing.pool import DEFAULT_POLICY, Pool
from tripgate.routing.protocol import pool_id

_MOST_SHOWN = 1000  # Requests name their models, and could name any number.
_PROVIDER_POLICY = Policy.adaptive()  # The gates that share a provider need not agree on a policy.


@dataclass
class BreakerRegistry:
    fleet: FleetConnection
    defaults: Policy
    shadow: bool = False
    observer: Observer | None = None
    default_policy: Policy | None = None  # For gates that have none. `defaults` fills in those that have one.
    record_ids: bool = True
    prices: Prices = field(default_factory=Prices)
    show_healthy: bool = True
    memory: RetryMemory = field(default_factory=RetryMemory)
    watchdog: Watchdog = field(default_factory=Watchdog)
    _shown: int = 0
    _breakers: dict[tuple[str, ...], Breaker] = field(default_factory=dict)
    _pools: dict[tuple[str, str], PoolCopy] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._policies = Policies(self.defaults, self.default_policy or self.defaults)

    def declare(self, gates: Sequence[Gate]) -> None:
        self._policies.declare(gates)

    def is_shadow(self, gate: Gate) -> bool:
        return self.shadow if gate.shadow is None else gate.shadow

    def breaker(self, names: tuple[str, ...], policy: Policy | None, shadow: bool = False) -> Breaker:
        breaker = self._breakers.get(names)
        if breaker is None:
            key = CircuitKey.from_names(names)
            breaker = Breaker(self.fleet, key, self._policies.for_circuit(key, policy), shadow)
            self._breakers[names] = breaker
            self.fleet.follow(key.workflow_id, breaker, self._forget_breaker)
        elif policy:
            self._policies.report_conflict(breaker.key, breaker.replica.reporting.policy, policy)
        return breaker

    def count_call(self, breaker: Breaker, tally: Tally, *, is_shown: bool) -> None:
        """`is_shown` asks that the circuit have a workflow even while it is healthy."""
        if (
            is_shown
            and not breaker.replica.reporting.is_shown
            and self.show_healthy
            and self._shown < _MOST_SHOWN
        ):
            breaker.replica.reporting.is_shown = True
            self._shown += 1
        breaker.count_call(tally)

    def provider(self, name: str, shadow: bool) -> Breaker:
        breaker = self.breaker((name,), _PROVIDER_POLICY, shadow)
        if not shadow:  # Its alerts must not say that nothing is skipped.
            breaker.replica.reporting.shadow = False
        return breaker

    def pool(self, names: tuple[str, str], gate: Gate, pool: Pool) -> PoolCopy:
        if names not in self._pools:
            policy, shadow = pool.policy or gate.policy or DEFAULT_POLICY, self.is_shadow(gate)
            self._pools[names] = PoolCopy(
                self.fleet,
                CircuitKey(*names),
                pool,
                lambda name: self.breaker((*names, name), policy, shadow),
                is_shown=gate.has_few_names,
            )
            self.fleet.follow(pool_id(*names), self._pools[names], lambda _: self._pools.pop(names))
        copy = self._pools[names]
        copy.used_at = self.fleet.clock.now()
        return copy

    def _forget_breaker(self, breaker: Breaker) -> None:
        del self._breakers[breaker.key.names]
        self._shown -= breaker.replica.reporting.is_shown
