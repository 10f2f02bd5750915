"""Calls that come back: a request that has failed before, or a workflow that has waited for recovery.

The activity decides everything, and tells `execute_gated` through the plan of `Unavailable`. So the callers'
commands are the same on every release.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from temporalio import activity

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate.retry_history import MARK, REPEAT_MARK, request_id
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.machine import Outcome
from tripgate.circuits.slow_start import SlowStart
from tripgate.circuits.suspects import BLAMELESS, BUSY, HalfOpen, Standing, SuspectProbes
from tripgate.fallbacks.context import ATTEMPTS_EXHAUSTED, CALLER_FAILING
from tripgate.fallbacks.errors import Unavailable

_NOTE = re.compile(rf"{MARK}:(\d{{1,20}}(?:\.\d{{1,20}}){{6}})")
_WORKFLOWS, _REQUESTS_EACH, _CIRCUITS = 5000, 200, 1000
_BLAMELESS_TRIES = 10  # Past this they count as the request's own: one may be too large for any rate limit.


@dataclass(slots=True)
class Recovery:
    """One circuit's way back, on this worker, in one generation."""

    generation: int
    pace: SlowStart
    probes: SuspectProbes = field(default_factory=SuspectProbes)


class Returns:
    """What this worker remembers. It is empty until a call fails or comes back."""

    def __init__(self) -> None:
        self.failed: dict[str, dict[tuple[CircuitKey, str], Standing]] = {}  # By workflow.
        self.recoveries: dict[CircuitKey, Recovery] = {}

    def may_know(self, info: activity.Info) -> bool:
        """The path of a healthy call."""
        return info.attempt > 1 or MARK in info.activity_id or _source(info) in self.failed


class Turn:
    """One attempt of a call that has come back, or that has just failed."""

    def __init__(
        self, returns: Returns, breaker: Breaker, info: activity.Info, arguments: Sequence[Any]
    ) -> None:
        self.breaker, self._returns, self._info = breaker, returns, info
        self._key = (breaker.key, request_id(info, arguments))
        self._is_waiter = REPEAT_MARK in info.activity_id
        remembered = returns.failed.get(_source(info), {}).get(self._key)
        noted = _NOTE.search(info.activity_id)
        # The id is as new as any memory, until an attempt under that id has failed.
        if noted and not (remembered and info.attempt > 1):
            self._standing = Standing(*map(int, noted[1].split(".")))
        else:
            self._standing = remembered or Standing()
        self._failed_elsewhere = info.attempt > 1 and remembered is None
        self._probing: tuple[SuspectProbes, HalfOpen] | None = None
        self._began = 0.0
        self._come_back_in: float | None = None
        self._gives_up = False
        self.is_over = False  # Another attempt would only be skipped, or add to a crowd.

    async def admit(self, patience: float, lease: float) -> Admission:
        """Like `Breaker.admit`, but a suspect yields the probe and a waiter keeps to the pace."""
        breaker, standing, give_up_at = self.breaker, self._standing, self._now + patience
        admission = breaker.admit_at_once(self._now) or await breaker.admit(
            patience, 0 if standing.is_suspect or self._failed_elsewhere else lease
        )
        if not admission.admitted and self._failed_elsewhere and not standing.is_suspect:
            standing.fail(self._generation, "")
        if not admission.admitted and standing.is_suspect and (spell := self._half_open(admission)):
            probes = self._recovery().probes
            if wait := probes.wait_of(self._now, standing, spell):
                self._gives_up = spell.is_hopeless(standing)  # A probe that timed out could not say so.
                return replace(admission, state="half-open", retry_after=wait)
            admission = await breaker.admit(give_up_at - self._now, probes.lease_for(standing, spell, lease))
            if admission.probe:
                self._probing, probes.began = (probes, spell), self._now
            elif admission.retry_after == 0:  # Another call has the probe.
                return replace(admission, retry_after=max(1, spell.age))
        self._began = self._now
        is_paced = self._is_waiter and admission.state == "closed" and not admission.disabled
        if is_paced and (wait := self._recovery().pace.wait_of(self._now, standing.turned_away)):
            standing.turned_away += 1
            return Admission(False, "half-open", admission.generation, retry_after=wait)
        return admission

    def end(self, admission: Admission, outcome: Outcome) -> None:
        """Before every outcome is counted, and for a call that was admitted and not made."""
        if self._probing:
            probes, spell = self._probing
            probes.began = None
            if outcome == "good":
                probes.failed_at, probes.answered_in = None, spell.generation
        if outcome != "good":
            return
        requests = self._returns.failed.get(_source(self._info), {})
        if requests.pop(self._key, None) and not requests:
            del self._returns.failed[_source(self._info)]
        if self._is_waiter and admission.state == "closed":
            self._recovery().pace.answered(self._now)

    def excuses(self, admission: Admission, signature: str, retry_after: float | None) -> bool:
        """Takes a failure, and says whether it is no evidence against the model."""
        standing, now = self._standing, self._now
        generation = self._generation if self.breaker.cut_off else admission.generation
        if admission.state == "closed" and signature in BLAMELESS:
            excused = self._take_blameless(signature, retry_after)
        elif admission.state == "closed":
            # An operator's reset gives requests a new start too.
            excused = standing.failed_before(generation)
            excused = excused and not self.breaker.status.changed_by
        elif self._probing and signature not in BLAMELESS:
            probes, spell = self._probing
            spell = replace(spell, age=spell.age + now - self._began)
            probes.failed_at = now
            standing.fail_probe(now, spell.generation)
            self._come_back_in = probes.wait_of(now, standing, spell)
            self._gives_up = spell.is_hopeless(standing)
            excused = self.is_over = True
        else:
            excused = False
        standing.fail(generation, signature)
        requests = self._returns.failed.get(_source(self._info), {})
        _keep(requests, self._key, standing, _REQUESTS_EACH)
        _keep(self._returns.failed, _source(self._info), requests, _WORKFLOWS)
        return excused

    def replanned(self, unavailable: Unavailable) -> Unavailable:
        """`wait_for_recovery`'s error, with when to come back and what the next call must know."""
        why, plan = unavailable.why, dict(unavailable.plan)
        if self._gives_up and not plan["max_wait"]:
            return Unavailable(replace(why, reason=ATTEMPTS_EXHAUSTED) if why.skipped else why)
        if self._come_back_in is not None:
            # `execute_gated` gives up after three failures on a closed circuit, and this is not to be one.
            why = replace(why, state="half-open", retry_after=self._come_back_in)
        elif why.reason == CALLER_FAILING and why.state == "closed" and not self._standing.is_suspect:
            why = replace(why, state="half-open")
        if any(numbers := dataclasses.astuple(self._standing)):
            first_id = plan["activity_id"].partition(MARK)[0]
            plan["activity_id"] = f"{first_id}{MARK}:{'.'.join(map(str, numbers))}"
        return Unavailable(why, plan)

    def _take_blameless(self, signature: str, retry_after: float | None) -> bool:
        standing, now = self._standing, self._now
        if self._is_waiter:
            standing.blameless += 1
            if standing.blameless <= _BLAMELESS_TRIES:
                self._come_back_in = max(retry_after or 0, 2.0 ** (standing.blameless - 1))
        if signature not in BUSY or not (self._is_waiter or self.breaker.key in self._returns.recoveries):
            return False
        pace = self._recovery().pace
        if excused := self._is_waiter or pace.is_crowding(now):
            pace.limited(now, self._began or now, retry_after)
            self.is_over = self._is_waiter
        return excused

    def _half_open(self, refusal: Admission) -> HalfOpen | None:
        """None while the cooldown runs."""
        if refusal.retry_after != 0:
            return None
        breaker, now = self.breaker, self._now
        local, status = breaker.local_circuit, breaker.status
        if breaker.cut_off:
            age, cooldown = now - local.changed_at, local.cooldown
        else:
            since = status.probe_at or status.changed_at
            age, cooldown = -breaker.fleet.process.until(since, now) if since else 0, status.cooldown
        return HalfOpen(self._generation, max(0, age), cooldown or local.policy.cooldown, local.policy)

    def _recovery(self) -> Recovery:
        recoveries, key = self._returns.recoveries, self.breaker.key
        recovery = recoveries.get(key)
        if recovery is None or recovery.generation != self._generation:
            recovery = Recovery(self._generation, SlowStart(self.breaker.replica.reporters))
        _keep(recoveries, key, recovery, _CIRCUITS)
        return recovery

    @property
    def _generation(self) -> int:
        breaker = self.breaker
        return breaker.local_circuit.generation if breaker.cut_off else breaker.status.generation

    @property
    def _now(self) -> float:
        return self.breaker.fleet.clock.now()


def _source(info: activity.Info) -> str:
    return info.workflow_id or info.activity_id


def _keep(recent: dict[Any, Any], key: object, value: object, most: int) -> None:
    recent.pop(key, None)
    recent[key] = value
    if len(recent) > most:
        del recent[next(iter(recent))]
