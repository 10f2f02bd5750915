"""What the gates of one process share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from tripgate.activities.background import logger
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.gate.decorator import Gate
from tripgate.activities.gate.observer import Observer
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
    _declared: dict[tuple[str, str], Policy] = field(default_factory=dict)
    _breakers: dict[tuple[str, ...], Breaker] = field(default_factory=dict)
    _pools: dict[tuple[str, str], PoolCopy] = field(default_factory=dict)
    _resolved: dict[int, tuple[Policy, Policy]] = field(default_factory=dict)
    _compared: set[tuple[int, int]] = field(default_factory=set)

    def declare(self, gates: Sequence[Gate]) -> None:
        self._declared.update(declared_policies(gates))

    def is_shadow(self, gate: Gate) -> bool:
        return self.shadow if gate.shadow is None else gate.shadow

    def breaker(self, names: tuple[str, ...], policy: Policy | None, shadow: bool = False) -> Breaker:
        breaker = self._breakers.get(names)
        if breaker is None:
            key = CircuitKey.from_names(names)
            policy = policy or self._declared.get((key.component, key.action))
            breaker = Breaker(self.fleet, key, self._inheriting(policy), shadow)
            self._breakers[names] = breaker
            self.fleet.follow(key.workflow_id, breaker, self._forget_breaker)
        elif policy and (own := self._inheriting(policy)) is not breaker.replica.reporting.policy:
            self._report_conflict(breaker, own)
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

    def _report_conflict(self, breaker: Breaker, ignored: Policy) -> None:
        """Only a call shows that two gates with computed names meet. It must not fail for that."""
        pair = id(breaker.replica.reporting.policy), id(ignored)
        if pair not in self._compared:
            self._compared.add(pair)
            if not _are_alike(breaker.replica.reporting.policy, ignored):
                logger.error(
                    "Two gates on %s have different policies. This worker keeps %s, which ran first, and ignores "
                    "%s: give them the same one, or different actions",
                    breaker.key,
                    breaker.replica.reporting.policy,
                    ignored,
                )

    def _inheriting(self, policy: Policy | None) -> Policy:
        """Cached, so that ten thousand keys share one object; by identity, as equal policies may inherit
        different fields."""
        if policy is None:
            return self.default_policy or self.defaults
        if id(policy) not in self._resolved:
            self._resolved[id(policy)] = (policy, policy.inheriting(self.defaults))
        return self._resolved[id(policy)][1]


def declared_policies(gates: Sequence[Gate]) -> dict[tuple[str, str], Policy]:
    """Gates that share a circuit share its policy, so at most one may differ from the default."""
    declared: dict[tuple[str, str], Policy] = {}
    for gate in gates:
        if gate.policy and isinstance(gate.component, str) and isinstance(gate.action, str):
            earlier = declared.setdefault((gate.component, gate.action), gate.policy)
            if not _are_alike(earlier, gate.policy):
                raise ValueError(
                    f"two gates on {gate.component}/{gate.action} have different policies, {earlier} and "
                    f"{gate.policy}: give them the same one, or different actions"
                )
    return declared


def _are_alike(one: Policy, other: Policy) -> bool:
    """`Policy()` and the same numbers written out differ only in what the first left out."""
    is_written_out = None in (one.passing_cooldown, other.passing_cooldown)
    return one == other or (
        is_written_out and one.changed({"passing_cooldown": other.passing_cooldown}) == other
    )
