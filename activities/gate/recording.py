"""Tells a target's circuit, the retry memory and telemetry what came of it."""

from __future__ import annotations

from typing import Literal, NamedTuple

from tripgate.activities.gate import returning
from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.blaming import blamed_caller, blames
from tripgate.activities.gate.call_ids import call_id, request_id
from tripgate.activities.gate.failure_facts import failure_of
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.gate.returning import Request
from tripgate.circuits.calls.decision import Blame
from tripgate.circuits.calls.results import Answer, Blank, Error, Refusal, Result, Skipped
from tripgate.circuits.failures import FailureDetails
from tripgate.circuits.faults.fault import RATE_LIMITED
from tripgate.circuits.machine import Outcome
from tripgate.fallbacks.context import CALLER_FAILING, CIRCUIT_OPEN

_OUTCOMES: dict[Blame, Outcome] = {
    "good": "good",
    "nobody": "neutral",
    "reported": "failed",
    "blip": "failed",
    "circuit": "failed",
}
_VERDICTS: dict[type, Literal["usable", "noop", "refused"]] = {
    Answer: "usable",
    Blank: "noop",
    Refusal: "refused",
}


class Recorded(NamedTuple):
    outcome: Outcome
    failure: FailureDetails | None = None
    request: Request | None = None  # The request, with this result added to its history.


_GOOD = Recorded("good")


def record(attempt: Attempt, target: Target, result: Result, began: float, now: float) -> Recorded:
    breaker, admission = target.breaker, target.admission
    if isinstance(result, Answer):
        timeout = attempt.info.heartbeat_timeout
        if result.counts:
            breaker.durations.add(now - began, timeout.total_seconds() if timeout else None)
        has_more_to_tell = result.signature or target.request or target.executor or breaker.rate_limits
        if result.counts and admission.admitted and not (has_more_to_tell or target.provider):
            # The path of a healthy call.
            breaker.finish(admission, now, "good", began=began, caller=target.caller, origin=target.origin)
            return _GOOD
    elif target.role != "other model":
        attempt.registry.memory.add_attempt(attempt.info, result, fails_alone=attempt.fails_alone(target))
    shares = blames(attempt, target, result, began, now)
    outcome = _OUTCOMES[shares[-1][1]]
    failure = _describe(attempt, target, result, now) if outcome == "failed" else None
    pool = attempt.gate.pool
    if target.executor and pool and (outcome == "good" or (failure and not attempt.fails_alone(target))):
        attempt.pool_copy(pool).count(target.executor.name, missed=outcome == "failed")
    if not admission.admitted:  # Shadow mode, or a pool with nowhere better to go.
        if outcome != "neutral" and attempt.is_shadow:
            (target.provider or target).breaker.count_cost(failure, would_skip=True)
        return Recorded(outcome, failure)
    requests = [_tell(attempt, each, result, counted, failure, began, now) for each, counted in shares]
    return Recorded(outcome, failure, requests[-1])


def record_skip(attempt: Attempt, target: Target, skipped: Skipped) -> None:
    if observer := attempt.registry.observer:
        status, state = target.breaker.status, target.admission.state
        if skipped.signature in (CIRCUIT_OPEN, CALLER_FAILING):
            seen = CallRecord(status, state, "skipped", "skipped", by_provider=target.provider is not None)
        else:
            seen = CallRecord(status, state, "skipped", "neutral", skipped.signature)
        observer.end(observer.begin(), seen)


def observed(attempt: Attempt, target: Target, result: Result, recorded: Recorded) -> CallRecord:
    would_skip = attempt.is_shadow and not target.admission.admitted
    return CallRecord(
        target.breaker.status,
        target.admission.state,
        _VERDICTS.get(type(result), "error"),
        "skipped" if would_skip else recorded.outcome,
        result.signature or None,
        attempt.is_shadow,
        recorded.failure,
    )


def _tell(
    attempt: Attempt,
    target: Target,
    result: Result,
    counted: Blame,
    failure: FailureDetails | None,
    began: float,
    now: float,
) -> Request | None:
    """Tells one of the circuits that admitted the call."""
    breaker, admission, outcome = target.breaker, target.admission, _OUTCOMES[counted]
    request = target.request
    if target.role == "model":
        is_blip = counted == "blip"
        request = returning.after_result(attempt, target, outcome, result.signature, began, is_blip=is_blip)
    if outcome != "failed":
        breaker.finish(admission, now, outcome, began=began, caller=target.caller, origin=target.origin)
        return request
    breaker.count_cost(failure, would_skip=False)
    has_failed_before = target.request and target.request.history.is_suspect
    if attempt.info.attempt == 1 and not has_failed_before and result.signature != RATE_LIMITED.signature:
        breaker.replica.outcomes.note_first_failure(admission, target.origin, began, result.signature)
    if counted == "circuit":
        _count_failure(attempt, target, result, began, now)
    else:
        breaker.finish_uncounted(admission, now, began)
    return request


def _count_failure(attempt: Attempt, target: Target, result: Result, began: float, now: float) -> None:
    """An activity's attempts count once, and under the adaptive rule so does a request."""
    breaker, memory, ids = target.breaker, attempt.registry.memory, [call_id(attempt.info)]
    if breaker.local_circuit.policy.rule == "adaptive":
        ids.append(request_id(attempt.info, target.arguments))
    breaker.finish(
        target.admission,
        now,
        "failed",
        result.signature,
        ids[-1],
        repeat=any(breaker.key in memory.blamed_by(each) for each in ids),
        began=began,
        caller=blamed_caller(target, result),
        retry_after=result.retry_after if isinstance(result, Error) else None,
        origin=target.origin,
    )
    for each in ids:
        memory.add_blame(each, breaker.key)


def _describe(attempt: Attempt, target: Target, result: Result, now: float) -> FailureDetails:
    model_of, registry = attempt.gate.adapter.model_of, attempt.registry
    return failure_of(
        now,
        result.signature,
        value=result.value if isinstance(result, Blank | Error) else None,
        error=result.error,
        answered=isinstance(result, Blank),
        model=model_of(target.arguments) if model_of else None,
        info=attempt.info if registry.record_ids else None,
        prices=registry.prices,
        worker=attempt.worker,
    )
