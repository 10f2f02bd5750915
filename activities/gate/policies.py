"""Resolves the policies that gates declare into the plain values that circuits run on."""

from __future__ import annotations

from collections.abc import Sequence

from tripgate.activities.background import logger
from tripgate.activities.gate.declared import Gate
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Policy


class Policies:
    """A resolved policy leaves nothing out, so two that are equal act alike. Equal ones are one object."""

    def __init__(self, environment: Policy, default: Policy) -> None:
        self._environment, self._default = environment, default
        self._declared: dict[tuple[str, str], Policy] = {}
        # By identity, as `Policy(3)` equals `Policy()` until the environment has filled in the second.
        # The value keeps the declared policy alive, so that its id is not used again.
        self._resolved: dict[int, tuple[Policy, Policy]] = {}
        self._distinct: dict[Policy, Policy] = {}
        self._compared: set[tuple[int, int]] = set()

    def declare(self, gates: Sequence[Gate]) -> None:
        self._declared.update(declared_policies(gates))

    def for_circuit(self, key: CircuitKey, policy: Policy | None) -> Policy:
        """A gate that has no policy takes that of another gate on its circuit, or else the default."""
        return self._resolve(policy or self._declared.get((key.component, key.action)) or self._default)

    def report_conflict(self, key: CircuitKey, running: Policy, policy: Policy) -> None:
        """Only a call shows that two gates with computed names meet. It must not fail for that."""
        ignored = self._resolve(policy)
        if ignored is running or (id(running), id(ignored)) in self._compared:
            return
        self._compared.add((id(running), id(ignored)))
        if not _are_alike(running, ignored):
            logger.error(
                "Two gates on %s have different policies. This worker keeps %s, which ran first, and ignores "
                "%s: give them the same one, or different actions",
                key,
                running,
                ignored,
            )

    def _resolve(self, policy: Policy) -> Policy:
        if id(policy) not in self._resolved:
            plain = policy.inheriting(self._environment)
            self._resolved[id(policy)] = (policy, self._distinct.setdefault(plain, plain))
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
