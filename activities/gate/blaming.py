"""Gathers what `decision.blame` must know of a circuit, and shares a result between an action and its provider."""

from __future__ import annotations

from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.circuits.calls import blips
from tripgate.circuits.calls.decision import Blame, blame, is_callers_own, share_with_provider
from tripgate.circuits.calls.rate_limits import after_rate_limit
from tripgate.circuits.calls.results import Answer, Blank, Error, Refusal, Result

_FLEET_VIEW_SECONDS = 5.0


def blames(
    attempt: Attempt, target: Target, result: Result, began: float, now: float
) -> list[tuple[Target, Blame]]:
    """Each circuit that admitted the call, with what the result is to it. One that it counts against comes last."""
    own = _blame_on(attempt, target, result, began, now)
    if (provider := target.provider) is None:
        return [(target, own)]
    # A worker that fails alone can make an action that it happens to get seem to.
    fails_alone = provider.breaker.replica.outcomes.fails_alone
    is_alone = fails_alone(attempt.action_names[0]) and not fails_alone(attempt.worker.origin)
    own, providers = share_with_provider(
        result,
        own,
        _blame_on(attempt, provider, result, began, now),
        action_fails_alone=is_alone,
    )
    shares = [(provider, providers), (target, own)]
    return shares[::-1] if own == "nobody" else shares


def blamed_caller(target: Target, result: Result) -> str:
    """The empty name stands for none."""
    replica = target.breaker.replica
    callers = replica.outcomes.failing_callers
    has_no_witness = bool(callers and callers.has_failed_with_no_witness(target.caller, replica.answered_at))
    return target.caller if is_callers_own(result, has_no_witness=has_no_witness) else ""


def _blame_on(attempt: Attempt, target: Target, result: Result, began: float, now: float) -> Blame:
    return blame(
        target.role,
        result,
        unanswered_for=_unanswered_for(attempt, target, result, began, now),
        failed_before=target.request is not None and target.request.failed_before,
        is_blip=_is_blip(attempt, target, result, began, now),
        is_set_aside=_is_set_aside(attempt, target),
    )


def _is_set_aside(attempt: Attempt, target: Target) -> bool:
    """Elsewhere the circuit's workflow decides this, as only it knows for how long others are answered."""
    if target.role == "other model":  # Healthy workers never get that far, so its circuit cannot tell.
        return attempt.fails_alone(target)
    return bool(target.admission.probe) and target.breaker.replica.outcomes.fails_alone(target.origin)


def _is_blip(attempt: Attempt, target: Target, result: Result, began: float, now: float) -> bool:
    """Takes the result into the circuit's record of errors."""
    breaker, replica = target.breaker, target.breaker.replica
    if not (isinstance(result, Error) and result.is_free and breaker.local_circuit.policy.rule == "adaptive"):
        return False
    breaker.errors_since = blips.errors_since(
        breaker.errors_since, began, replica.answered_at, replica.outcomes.in_flight
    )
    is_young = now - breaker.errors_since < max(attempt.budget.retries_take, result.retry_after or 0)
    return is_young and target.admission.state == "closed" and not blamed_caller(target, result)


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
    unanswered_for = limits.unanswered_for(began, breaker.replica.outcomes.in_flight)
    # Other workers may have been answered.
    if unanswered_for > _FLEET_VIEW_SECONDS and breaker.replica.link.view:
        breaker.refresh_if_older(_FLEET_VIEW_SECONDS)
    return unanswered_for
