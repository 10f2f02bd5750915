"""Tells a target's circuit, the retry memory and telemetry what came of it."""

from __future__ import annotations

from typing import Literal, NamedTuple

from tripgate.activities.gate import returning
from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.call_ids import call_id, request_id
from tripgate.activities.gate.failure_facts import failure_of
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.gate.returning import Request
from tripgate.circuits.calls.decision import Blame, blame
from tripgate.circuits.calls.rate_limits import after_rate_limit
from tripgate.circuits.calls.results import Answer, Blank, Error, Refusal, Result, Skipped
from tripgate.circuits.failures import Failure
from tripgate.circuits.faults.fault import RATE_LIMITED
from tripgate.circuits.machine import Outcome
from tripgate.fallbacks.context import CALLER_FAILING, CIRCUIT_OPEN

_FLEET_VIEW_SECONDS = 5.0
_OUTCOMES: dict[Blame, Outcome] = {
    "good": "good",
    "nobody": "neutral",
    "reported": "failed",
    "circuit": "failed",
}
_VERDICTS: dict[type, Literal["usable", "noop", "refused"]] = {
    Answer: "usable",
    Blank: "noop",
    Refusal: "refused",
}


class Recorded(NamedTuple):
    outcome: Outcome
    failure: Failure | None = None
    request: Request | None = None  # With this result in its history.


_GOOD = Recorded("good")


def record(attempt: Attempt, target: Target, result: Result, began: float, now: float) -> Recorded:
    breaker, admission, request = target.breaker, target.admission, target.request
    caller = attempt.caller or ""
    if isinstance(result, Answer):
        timeout = attempt.info.heartbeat_timeout
        if result.counts:
            breaker.durations.add(now - began, timeout.total_seconds() if timeout else None)
        has_more_to_tell = result.signature or request or target.executor or breaker.rate_limits
        if result.counts and admission.admitted and not has_more_to_tell:  # The path of a healthy call.
            breaker.finish(admission, now, "good", began=began, caller=caller)
            return _GOOD
    elif target.role != "other model":
        attempt.registry.memory.add_attempt(attempt.info, result)
    counted = blame(
        target.role,
        result,
        unanswered_for=_unanswered_for(attempt, target, result, began, now),
        failed_before=request is not None and request.failed_before,
    )
    outcome = _OUTCOMES[counted]
    failure = _describe(attempt, target, result, now) if outcome == "failed" else None
    if target.executor and attempt.gate.pool and outcome != "neutral":
        attempt.pool_copy(attempt.gate.pool).count(target.executor.name, missed=outcome == "failed")
    if not admission.admitted:  # Shadow mode, or a pool with nowhere better to go.
        if outcome != "neutral" and attempt.is_shadow:
            breaker.note_outcome(failure, would_skip=True)
        return Recorded(outcome, failure)
    if target.role == "model":
        request = returning.after_result(attempt, target, outcome, result.signature, began)
    if failure is None:
        breaker.finish(admission, now, outcome, began=began, caller=caller)
    else:
        breaker.note_outcome(failure, would_skip=False)
        if counted == "reported":
            breaker.finish_uncounted(admission, now, began)
        else:
            _count_failure(attempt, target, result, began, now)
    return Recorded(outcome, failure, request)


def record_skip(attempt: Attempt, target: Target, skipped: Skipped) -> None:
    if observer := attempt.registry.observer:
        status, state = target.breaker.status, target.admission.state
        if skipped.signature in (CIRCUIT_OPEN, CALLER_FAILING):
            seen = CallRecord(status, state, "skipped", "skipped")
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


def _unanswered_for(attempt: Attempt, target: Target, result: Result, began: float, now: float) -> float:
    """Takes the result into the circuit's record of rate limits."""
    breaker = attempt.breaker if target.executor else target.breaker
    if not (isinstance(result, Error) and result.cause == "rate limit"):
        if breaker.rate_limits and isinstance(result, Answer | Blank | Refusal):
            breaker.rate_limits = breaker.rate_limits.after_answer(now)
        return 0
    is_closed = target.admission.state == "closed"
    limits = after_rate_limit(breaker.rate_limits, now, breaker.status.calls.good, is_closed=is_closed)
    breaker.rate_limits = limits
    unanswered_for = limits.unanswered_for(began, breaker.replica.in_flight)
    if unanswered_for > _FLEET_VIEW_SECONDS and breaker.replica.view:  # Other workers may have been answered.
        breaker.refresh_if_older(_FLEET_VIEW_SECONDS)
    return unanswered_for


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
        caller="" if result.signature == RATE_LIMITED.signature else attempt.caller or "",
        retry_after=result.retry_after if isinstance(result, Error) else None,
    )
    for each in ids:
        memory.add_blame(each, breaker.key)


def _describe(attempt: Attempt, target: Target, result: Result, now: float) -> Failure:
    model_of, registry = attempt.gate.adapter.model_of, attempt.registry
    return failure_of(
        now,
        result.signature,
        value=result.value if isinstance(result, Blank) else None,
        error=result.error,
        answered=isinstance(result, Blank),
        model=model_of(target.arguments) if model_of else None,
        info=attempt.info if registry.record_ids else None,
        prices=registry.prices,
    )
