"""Counts each call once, at the attempt that shows what became of it. No worker need see all of its attempts."""

from __future__ import annotations

from collections.abc import Sequence

from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.call_ids import MARK, call_id, waits_of
from tripgate.circuits.call_counts import FIRST_ANSWER, WORKER_FAILS_ALONE, Tally
from tripgate.circuits.calls.decision import Tried, would_degrade
from tripgate.circuits.calls.results import Answer, Error, Result, Role, Skipped
from tripgate.fallbacks.context import CALLER_FAILING, CIRCUIT_OPEN, reason_for


def count_call(attempt: Attempt, tried: Sequence[Tried], degraded: str, would_degrade: str) -> None:
    """When an attempt ends. A call that waits for recovery was counted before its first wait."""
    info, registry = attempt.info, attempt.registry
    if MARK in info.activity_id and waits_of(info.activity_id):
        return
    if tried or would_degrade:
        tally = _tally(attempt, tried, degraded, would_degrade)
    else:
        tally = FIRST_ANSWER if info.attempt == 1 else Tally()
    registry.count_call(attempt.breaker, tally, is_shown=attempt.gate.has_few_names)
    if attempt.provider:
        registry.count_call(attempt.provider, tally._replace(trouble=""), is_shown=True)
    if registry.observer is not None:
        registry.observer.count(attempt.breaker, tally, attempt.is_shadow)


def count_backup(attempt: Attempt, target: Target, result: Result) -> None:
    """A backup that rejects every request opens no circuit, and nobody would learn that it never answers."""
    if isinstance(result, Skipped):
        return
    rejected, throttled = _has_cause(result, "request"), _has_cause(result, "rate limit")
    # A pool's other misses are routine, and its executors' circuits see to those.
    is_trouble = (
        rejected
        if target.executor
        else not (isinstance(result, Answer) or _has_cause(result, "cancellation"))
    )
    tally = Tally(
        is_first=True, rejected=rejected, throttled=throttled, trouble=result.signature if is_trouble else ""
    )
    attempt.registry.count_call(
        target.breaker, tally, is_shown=attempt.gate.has_few_names and not target.executor
    )


def shadow_reason(attempt: Attempt, target: Target, result: Result, ahead: Sequence[Role]) -> str:
    """In shadow mode, why this attempt would have got the fallback. Empty if it would not, or an earlier one had."""
    if isinstance(result, Answer) and target.admission.admitted:
        return ""
    pool = attempt.gate.pool
    if pool and len(pool.executors) > 1:  # Shadow mode has not asked the backup, which would probably answer.
        ahead = ["backup", *ahead]
    if not target.admission.admitted:
        result = Skipped(CALLER_FAILING if target.admission.state == "closed" else CIRCUIT_OPEN)
    tried = Tried(target.role, result, target.admission.state, attempt.fails_alone(target))
    retry_noops = attempt.gate.on_noop == "retry"
    if not would_degrade(tried, ahead, attempt.budget, attempt.now(), retry_noops=retry_noops):
        return ""
    is_first = attempt.registry.memory.note_would_degrade(call_id(attempt.info))
    return reason_for(result) if is_first and not _would_have_ended_elsewhere(attempt, target) else ""


def _tally(attempt: Attempt, tried: Sequence[Tried], degraded: str, would_degrade: str) -> Tally:
    is_first, own = attempt.info.attempt == 1, [each for each in tried if each.role in ("model", "executor")]
    first = own[0].result if own else None
    is_rejected = _has_cause(first, "request") and _is_first_rejection(attempt)
    is_throttled = is_first and _has_cause(first, "rate limit")
    if degraded and attempt.now() > attempt.budget.deadline:
        degraded = ""  # Temporal has timed the attempt out, and takes nothing from it.
    trouble = degraded or would_degrade
    if first and (is_rejected or is_throttled):
        trouble = first.signature
    elif is_first and isinstance(first, Error) and first.counts and own[0].fails_alone:
        trouble = WORKER_FAILS_ALONE
    # An open circuit has sent an alert of its own.
    if trouble == CIRCUIT_OPEN or (attempt.provider and attempt.provider.status.state != "closed"):
        trouble = ""
    return Tally(is_first, degraded, would_degrade, is_rejected, is_throttled, trouble)


def _is_first_rejection(attempt: Attempt) -> bool:
    """Temporal repeats a rejected request. An attempt that another worker ran is taken to have been one."""
    history = attempt.budget.history
    return history.failed + history.left_to_retries == attempt.info.attempt - 1


def _would_have_ended_elsewhere(attempt: Attempt, target: Target) -> bool:
    """Whether the attempt before, on another worker, would have used up `max_attempts` or been skipped."""
    budget, info = attempt.budget, attempt.info
    if budget.unseen_attempts == 0:
        return False
    if info.attempt > budget.max_attempts.number and budget.is_out_of_attempts:
        return True
    before = info.current_attempt_scheduled_time.timestamp() - budget.last_backoff
    outages = (each.breaker.status.last_outage for each in (target, target.provider) if each)
    began = info.scheduled_time.timestamp()
    return any(it and it.opened_at < before and (it.closed_at or before) >= began for it in outages)


def _has_cause(result: Result | None, cause: str) -> bool:
    return isinstance(result, Error) and result.cause == cause
