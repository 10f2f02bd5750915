"""Turns what an activity returned or raised into a `Result`."""

from __future__ import annotations

import inspect
from dataclasses import replace

from temporalio import activity

from tripgate.activities.background import logger
from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.deadline import Deadline, is_interrupted
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.own_activity import as_it_is
from tripgate.activities.gate.retry_errors import as_temporal_sees
from tripgate.circuits.calls.decision import cause_of
from tripgate.circuits.calls.results import SLOW, Answer, Blank, Error, Refusal, Result
from tripgate.circuits.calls.slips import Slip, remedy_for
from tripgate.circuits.faults import Fault, classify
from tripgate.circuits.faults.exceptions import stopped_waiting
from tripgate.circuits.faults.fault import TIMEOUT
from tripgate.circuits.faults.responses import sort_verdict
from tripgate.circuits.judging import NoOp, signatures
from tripgate.circuits.judging.contracts import is_plain_text, judge_text
from tripgate.circuits.judging.outputs import is_cut_off

_UNJUDGED_CIRCUITS = 20  # Saying so starts a circuit's workflow, and computed names have no bound.
_CANCELLED = "cancelled"


def result_of_value(attempt: Attempt, target: Target, value: object, took: float) -> Result:
    gate, slow = attempt.gate, target.breaker.replica.outcomes.local_circuit.policy.slow_call
    if not slow and gate.judge is judge_text and is_plain_text(value):  # The path of a healthy call.
        return Answer(value)
    verdict = gate.judge(value)
    signature = verdict.signature or ""
    if verdict.unread:
        _say_unjudged(attempt, target, value)
    if signature in signatures.NOTHING_SAID and _is_silence(gate, target, value):
        return Answer(value, counts=False)
    if verdict.kind != "usable":
        result = _result_with_no_answer(sort_verdict(verdict), value)
        return _with_remedy(attempt, target, result) if isinstance(result, Blank) else result
    if verdict.error and not verdict.unread:
        # Only the class: a checker's message often quotes the output.
        activity.logger.error("The gate's checker raised %s; the output passes", type(verdict.error).__name__)
        return Answer(value, signature, counts=False)
    return Answer(value, SLOW) if slow and took > slow else Answer(value)


def result_of_error(attempt: Attempt, target: Target, error: BaseException, deadline: Deadline) -> Result:
    details = activity.cancellation_details()
    if details and details.timed_out:
        return deadline.timed_out(error)
    if activity.is_cancelled() or not isinstance(error, Exception):
        return Error(_CANCELLED, error, "cancellation")
    if activity.is_worker_shutdown():
        return Error(_CANCELLED, error, "application")
    # `sort_error` has no say over a no-op that the user has reported.
    fault = classify(error) if isinstance(error, NoOp) else attempt.gate.fault(error)
    if fault.kind == "refused":
        return Refusal(fault.signature, error=error)
    if fault.noop:
        return _with_remedy(attempt, target, Blank(fault.signature, error=error))
    own = as_temporal_sees(error)
    is_users = attempt.gate.adapter.result_for is as_it_is
    is_own_timeout = fault.signature == TIMEOUT.signature and stopped_waiting(error)
    return Error(
        fault.signature,
        error,
        cause_of(fault),
        type=own.type or "",
        retry_after=fault.retry_after,
        next_retry_delay=own.next_retry_delay.total_seconds() if own.next_retry_delay else None,
        non_retryable=own.non_retryable,
        for_workflow=own.non_retryable and is_users and not fault.permanent,
        counts=not (is_own_timeout and deadline.was_short()),
        is_free=cause_of(fault) == "transient" and not (is_own_timeout or fault.by_user),
    )


def _is_silence(gate: Gate, target: Target, empty: object) -> bool:
    """Whether an agent's model has chosen to add nothing, where the agent's output may be nothing."""
    adapter, wants_text = gate.adapter, gate.expect == "text" or inspect.isroutine(gate.expect)
    if not (wants_text and adapter.may_be_empty and adapter.may_be_empty(target.arguments)):
        return False
    return not is_cut_off(adapter.answer(empty))


def _with_remedy(attempt: Attempt, target: Target, blank: Blank) -> Blank:
    gate = attempt.gate
    if gate.adapter.slip_of is None or target.mode != "enforce":
        return blank
    slip = Slip() if blank.error else gate.adapter.slip_of(target.arguments, blank.value, blank.signature)
    has_tries = gate.on_noop is None and target.admission.state == "closed"
    return replace(blank, remedy=remedy_for(slip, attempt.budget, attempt.now(), has_tries=has_tries))


def _result_with_no_answer(fault: Fault, value: object) -> Result:
    if fault.kind == "refused":
        return Refusal(fault.signature, value)
    if fault.noop:
        return Blank(fault.signature, value, counts=not is_interrupted())
    return Error(
        fault.signature,
        None,
        cause_of(fault),
        type=fault.signature,
        retry_after=fault.retry_after,
        counts=not is_interrupted(),
        value=value,
        is_free=cause_of(fault) == "transient",
    )


def _say_unjudged(attempt: Attempt, target: Target, value: object) -> None:
    told, key = attempt.gate.unjudged, target.breaker.key
    if not told:
        logger.warning(
            "The answers of %s are not judged, so a blank one would pass: no rule reads a %s. Say where the "
            'answer is with gate(..., answer="field"), and check the name if you have',
            key,
            type(value).__name__,
        )
    if len(told) < _UNJUDGED_CIRCUITS:
        told.add(key.names)
    if key.names in told:
        target.breaker.count_unjudged()
