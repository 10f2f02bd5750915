"""The circuits of callers that have not earned a workflow yet: the same state machine, in memory only."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field

from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy

_SWEEP_SECONDS = 1.0


def is_banned(circuit: Circuit, now: float) -> bool:
    return circuit.state == "open" and (circuit.probe_at is None or now < circuit.probe_at)


@dataclass(slots=True)
class LocalCaller:
    circuit: Circuit
    failures: list[tuple[float, str]] = field(default_factory=list)  # To hand to the workflow.
    refused: int = 0

    def fail(self, now: float, failure: str) -> None:
        circuit = self.circuit
        if circuit.state == "closed":
            since = max(now - circuit.policy.window, circuit.changed_at)
            self.failures = [*(each for each in self.failures if each[0] >= since), (now, failure)]
            circuit.record(now, circuit.generation, "failed", failure)


class LocalCallers:
    """Bans have a table of their own, which gives up an entry only when its cooldown is over."""

    def __init__(self, policy: Policy, most: int) -> None:
        self._policy = policy
        self._most = most
        self._suspects: OrderedDict[str, LocalCaller] = OrderedDict()  # The least recently seen first.
        self._bans: dict[str, LocalCaller] = {}
        self._swept_at = 0.0

    def __len__(self) -> int:
        return len(self._suspects) + len(self._bans)

    def get(self, identity: str) -> LocalCaller | None:
        if identity in self._suspects:
            self._suspects.move_to_end(identity)
            return self._suspects[identity]
        return self._bans.get(identity)

    def new(self) -> LocalCaller:
        return LocalCaller(Circuit.new(self._policy))

    def pop(self, identity: str) -> LocalCaller | None:
        return self._bans.pop(identity, None) or self._suspects.pop(identity, None)

    def keep(self, identity: str, tally: LocalCaller, now: float) -> None:
        self.pop(identity)
        self._sweep(now)
        if is_banned(tally.circuit, now) and len(self._bans) < self._most:
            self._bans[identity] = tally
        else:
            self._suspect(identity, tally)

    def most_persistent(self, now: float) -> str | None:
        """The banned caller that has been turned away most often, and of those the latest."""
        self._sweep(now)
        banned = (
            identity for identity in reversed(self._bans) if is_banned(self._bans[identity].circuit, now)
        )
        return max(banned, key=lambda identity: self._bans[identity].refused, default=None)

    def _suspect(self, identity: str, tally: LocalCaller) -> None:
        self._suspects[identity] = tally
        if len(self._suspects) > self._most:
            self._suspects.popitem(last=False)

    def _sweep(self, now: float) -> None:
        if now - self._swept_at >= _SWEEP_SECONDS:
            self._swept_at = now
            for identity in [name for name, tally in self._bans.items() if not is_banned(tally.circuit, now)]:
                self._suspect(identity, self._bans.pop(identity))
