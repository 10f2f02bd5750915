"""Calls that come back: a request that has failed before, or a workflow that has waited for recovery.

The activity decides everything, and tells `execute_gated` through the plan of `Unavailable`. So the callers'
commands are the same on every release.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.call_ids import noted_in, request_id, waits_of, with_note
from tripgate.activities.gate.retry_memory import RequestKey
from tripgate.circuits.calls.budget import Lease
from tripgate.circuits.calls.history import BLAMELESS, RequestHistory
from tripgate.circuits.calls.suspects import HalfOpen, SuspectProbes
from tripgate.circuits.faults.fault import RATE_LIMITED
from tripgate.circuits.machine import Outcome
from tripgate.fallbacks.context import ATTEMPTS_EXHAUSTED, CALLER_FAILING
from tripgate.fallbacks.errors import Unavailable

_BLAMELESS_TRIES = 10  # Past this, overloads and connection errors count as the request's own.
_LONGEST_BACKOFF = 30.0


@dataclass(frozen=True, slots=True)
class Request:
    key: RequestKey
    history: RequestHistory
    failed_elsewhere: bool  # An earlier attempt ran on another worker, so its failure is unknown here.
    failed_before: bool = False  # Another failure now would say nothing new about the model.
    probing: HalfOpen | None = None  # Set while it holds a probe as a suspect.
    come_back_in: float | None = None  # For a workflow that waits, where the circuit's state does not say.
    gives_up: bool = False


def recall(attempt: Attempt) -> Request:
    info, key = attempt.info, (attempt.breaker.key, request_id(attempt.info, attempt.input.args))
    remembered, noted = attempt.registry.memory.request(info, key), noted_in(info.activity_id)
    # The note is as new as any memory, until an attempt under its id has failed.
    history = remembered if remembered and info.attempt > 1 else noted or remembered
    return Request(key, history or RequestHistory(), failed_elsewhere=info.attempt > 1 and not remembered)


async def admit(
    attempt: Attempt, breaker: Breaker, request: Request, patience: float, lease: Lease, *, fails_alone: bool
) -> tuple[Admission, Request]:
    """Like `Breaker.admit`, but a suspect yields the probe to fresh requests for a while.

    So does a call from a worker, build or action that `fails_alone`.
    """
    history, give_up_at = request.history, attempt.now() + patience
    yields = history.is_suspect or request.failed_elsewhere or fails_alone
    admission = breaker.admit_at_once(attempt.now()) or await breaker.admit(
        patience, 0 if yields else lease.seconds, lease.silence
    )
    if admission.admitted:
        # An operator's reset gives requests a new start too.
        is_old = admission.state == "closed" and history.failed_before(_generation(breaker, admission))
        return admission, replace(request, failed_before=is_old and not breaker.status.changed_by)
    if request.failed_elsewhere and not history.is_suspect:
        request = replace(request, history=(history := history.after_failure(_generation(breaker), "")))
    if not yields or admission.retry_after != 0:  # The cooldown is still running.
        return admission, request
    spell, now = _half_open(breaker, attempt.now()), attempt.now()
    probes = _probes(attempt, breaker, spell)
    if wait := probes.wait_of(now, history, spell):
        # A probe that timed out could not say that it was the last.
        request = replace(request, gives_up=spell.has_run_out_of_probes(history))
        return replace(admission, state="half-open", retry_after=wait), request
    seconds = lease.seconds and probes.lease_for(history, spell, lease.seconds)
    admission = await breaker.admit(give_up_at - now, seconds, lease.silence)
    if admission.probe:
        probes.began = attempt.now()
        return admission, replace(request, probing=spell, failed_before=True)
    if admission.retry_after == 0:  # Another call has the probe.
        return replace(admission, retry_after=max(1, spell.age)), request
    return admission, request


def after_result(
    attempt: Attempt, target: Target, outcome: Outcome, signature: str, began: float, *, is_blip: bool = False
) -> Request | None:
    """For every admitted target of the action's own model, whether it was called or not."""
    request, memory, now = target.request, attempt.registry.memory, attempt.now()
    if request and (spell := request.probing):
        probes = _probes(attempt, target.breaker, spell)
        probes.began = None
        if outcome == "good":
            probes.failed_at, probes.answered_in = None, spell.generation
        elif outcome == "failed" and (
            signature not in BLAMELESS or target.breaker.replica.outcomes.fails_alone(target.origin)
        ):
            probes.failed_at, spell = now, replace(spell, age=spell.age + now - began)
            history = request.history.after_failed_probe(now, spell.generation)
            wait, gives_up = probes.wait_of(now, history, spell), spell.has_run_out_of_probes(history)
            request = replace(request, history=history, come_back_in=wait, gives_up=gives_up)
    if outcome == "good":
        if request:
            memory.forget_request(attempt.info, request.key)
        return request
    if outcome == "neutral" and signature != RATE_LIMITED.signature:
        return request
    request = request or recall(attempt)
    history = request.history.after_failure(_generation(target.breaker, target.admission), signature)
    is_overloaded_or_unreachable = signature in BLAMELESS and signature != RATE_LIMITED.signature
    activity_id = attempt.info.activity_id
    if is_overloaded_or_unreachable and target.admission.state == "closed" and waits_of(activity_id):
        history = replace(history, blameless=history.blameless + 1)
        if history.blameless <= _BLAMELESS_TRIES:
            request = replace(request, come_back_in=2.0 ** (history.blameless - 1))
    # A blip must not use up a waiter's tries before the circuit opens.
    elif is_blip and not waits_of(activity_id):
        request = replace(request, come_back_in=attempt.budget.retries_take)
    memory.keep_request(attempt.info, request.key, history)
    return replace(request, history=history)


def replanned(attempt: Attempt, request: Request | None, unavailable: Unavailable) -> Unavailable:
    """`wait_for_recovery`'s error, with when to come back and what the next call must know."""
    why, plan = unavailable.why, dict(unavailable.plan)
    if request and request.gives_up and not plan["max_wait"]:
        return Unavailable(replace(why, reason=ATTEMPTS_EXHAUSTED) if why.skipped else why)
    come_back_in = request.come_back_in if request else None
    if why.reason == RATE_LIMITED.signature:
        backoff = min(2.0 ** min(waits_of(attempt.info.activity_id), 10), _LONGEST_BACKOFF)
        come_back_in = backoff * attempt.registry.fleet.process.chance()
    # `execute_gated` gives up after three failures on a closed circuit, and these are not to be among them.
    if come_back_in is not None:
        why = replace(why, state="half-open", retry_after=max(come_back_in, why.retry_after or 0))
    elif (
        why.reason == CALLER_FAILING and why.state == "closed" and request and not request.history.is_suspect
    ):
        why = replace(why, state="half-open")
    if request:
        plan["activity_id"] = with_note(plan["activity_id"], request.history)
    return Unavailable(why, plan)


def _half_open(breaker: Breaker, now: float) -> HalfOpen:
    local, status = breaker.local_circuit, breaker.status
    if breaker.cut_off:
        age, cooldown = now - local.changed_at, local.cooldown
    else:
        since = status.probe_at or status.changed_at
        age, cooldown = -breaker.fleet.process.until(since, now) if since else 0, status.cooldown
    return HalfOpen(_generation(breaker), max(0, age), cooldown or local.policy.cooldown, local.policy)


def _probes(attempt: Attempt, breaker: Breaker, spell: HalfOpen) -> SuspectProbes:
    return attempt.registry.memory.probes(breaker.key, spell.generation)


def _generation(breaker: Breaker, admission: Admission | None = None) -> int:
    if breaker.cut_off:
        return breaker.local_circuit.generation
    return admission.generation if admission else breaker.status.generation
