"""Decides whether a caller may come in, and takes the outcome. A stranger costs two dictionary look-ups."""

from __future__ import annotations

import hashlib
import math
import secrets
import uuid
from dataclasses import dataclass

from tripgate.activities.background import Clock
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.circuits.machine import Outcome, State
from tripgate.circuits.policy import Policy
from tripgate.circuits.sync.local_view import admit_locally
from tripgate.door.local_callers import LocalCallers, is_banned
from tripgate.door.shared_circuits import SharedCircuits

_LEASE_SECONDS = 30.0  # For a probe to begin its response.


@dataclass(frozen=True, slots=True)
class TurnedAway:
    state: State
    retry_after: int
    failures: int


@dataclass(frozen=True, slots=True)
class Entry:
    """`ticket` comes from `breaker`, or is a probe of a circuit that only this process knows."""

    identity: str
    admission: Admission | None = None
    breaker: Breaker | None = None


def circuit_name(identity: object) -> str:
    """The identity itself where it can name a circuit. No two identities get the same name."""
    if isinstance(identity, bytes):
        identity = identity.decode(errors="surrogateescape")
    if not isinstance(identity, str | int | uuid.UUID) or isinstance(identity, bool):
        raise TypeError(f"identify must return a string or None, not {type(identity).__name__}")
    name = str(identity)
    readable = name[:MAX_NAME_LENGTH].encode(errors="replace").decode()
    if readable == name and len(name) < MAX_NAME_LENGTH:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()
    room = MAX_NAME_LENGTH - len(digest) - 1
    return f"{readable[:room].ljust(room, '.')}+{digest}"


class Callers:
    def __init__(self, policy: Policy, most: int, shadow: bool) -> None:
        self.tallies = LocalCallers(policy, most)
        self.shared: SharedCircuits | None = None  # None while there is no connection to Temporal.
        self._policy = policy
        self._shadow = shadow
        self._clock = Clock()

    async def admit(self, identity: str) -> Entry | TurnedAway:
        now = self._clock.now()
        if self.shared and (breaker := self.shared.get(identity)):
            admission = await self.shared.admit(identity, breaker, now, _LEASE_SECONDS)
            if admission is None or admission.admitted:
                return Entry(identity, admission, breaker)
            breaker.count_skip(shadow=self._shadow)
            counts = (breaker.status.failure_counts, breaker.local_circuit.failure_counts)
            return self._refuse(
                identity, admission.state, admission.retry_after, max(sum(c.values()) for c in counts)
            )
        tally = self.tallies.get(identity)
        if tally is None or tally.circuit.state == "closed":
            return Entry(identity)
        circuit = tally.circuit
        admission = admit_locally(circuit, now, secrets.token_hex(8), _LEASE_SECONDS, circuit.generation)
        if admission.admitted:
            return Entry(identity, admission)
        tally.refused += 1
        return self._refuse(
            identity, circuit.state, admission.retry_after, sum(circuit.failure_counts.values())
        )

    def finish(self, admitted: Entry, outcome: Outcome, failure: str = "") -> None:
        identity, admission, now = admitted.identity, admitted.admission, self._clock.now()
        if self.shared and (breaker := admitted.breaker or self.shared.get(identity)):
            if admission and admitted.breaker:
                breaker.finish(admission, now, outcome, failure)
            else:
                breaker.record(now, outcome, failure)
            return
        if admission and admission.probe and (tally := self.tallies.get(identity)):
            tally.circuit.finish_probe(now, admission.probe, outcome, failure)
        elif outcome == "failed":
            tally = self.tallies.get(identity) or self.tallies.new()
            tally.fail(now, failure)
        else:
            return
        self.tallies.keep(identity, tally, now)
        if self.shared and outcome == "failed":
            self.shared.offer(identity, tally)

    def is_banned(self, identity: str) -> bool:
        breaker, tally = self.shared and self.shared.get(identity), self.tallies.get(identity)
        circuit = breaker.local_circuit if breaker else tally.circuit if tally else None
        return circuit is not None and not self._shadow and is_banned(circuit, self._clock.now())

    def _refuse(self, identity: str, state: State, wait: float | None, failures: int) -> Entry | TurnedAway:
        if self._shadow:
            return Entry(identity)
        # A ban that lasts until a reset has no end to name.
        return TurnedAway(state, max(1, math.ceil(self._policy.cooldown if wait is None else wait)), failures)
