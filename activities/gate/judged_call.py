"""One call to a model: run it, judge it, and tell its circuit exactly once."""

from __future__ import annotations

import asyncio
import copy
import dataclasses
import functools
import time
from contextlib import nullcontext
from typing import Any, Literal

from temporalio import activity
from temporalio.exceptions import ApplicationError
from temporalio.worker import ExecuteActivityInput

from tripgate.activities.background import logger
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.decorator import activity_frame, run_admitted, running_gate
from tripgate.activities.gate.ending import VerdictKind
from tripgate.activities.gate.failure_facts import failure_of
from tripgate.activities.gate.last_attempt import HEARTBEAT
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.gate.own_activity import as_it_is
from tripgate.activities.gate.retry_history import call_id, request_id
from tripgate.activities.gate.returning import Turn
from tripgate.circuits.failures import Failure
from tripgate.circuits.faults.exceptions import stopped_waiting
from tripgate.circuits.faults.fault import TIMEOUT
from tripgate.circuits.judging import NoOp, signatures
from tripgate.circuits.machine import Outcome
from tripgate.routing.pool import Executor

TIMED_OUT = "activity_timed_out"
SLOW = "inference_slow_call"
_EMPTY = (signatures.TEXT_EMPTY, signatures.ZERO_COMPLETION, signatures.REASONING_ONLY)
_UNJUDGED_CIRCUITS = 20  # Saying so starts a circuit's workflow, and computed names have no bound.


class JudgedCall:
    __slots__ = (
        *("_admission", "_began", "_breaker", "_call", "_counted", "_failure", "_started"),
        *(
            "error",
            "excused",
            "lasting",
            "outcome",
            "retry_after",
            "signature",
            "value",
            "verdict",
            "was_cut",
        ),
    )

    def __init__(self, call: Attempt, breaker: Breaker, admission: Admission) -> None:
        self._call = call
        self._breaker = breaker
        self._admission = admission
        self._counted = False
        self._started = 0.0
        self._failure: Failure | None = None
        self._began: float | None = None
        self.value: Any = None
        self.error: BaseException | None = None
        self.verdict: VerdictKind = "usable"
        self.outcome: Outcome = "good"
        self.signature = ""
        self.retry_after: float | None = None
        self.was_cut = False
        self.excused = False  # It timed out sooner than good calls answer, which counts as neutral.
        self.lasting = False  # The model failed, and no later attempt can or will do better.

    async def run(self, now: float, executor: Executor | None = None, cut_after: float | None = None) -> None:
        """Raises only what must end the activity at once, such as its cancellation."""
        call, observer = self._call, self._call.registry.observer
        begun = observer.begin() if observer else None
        # Without heartbeats nothing tells an activity that it timed out, and a hung call never returns.
        watchdog, time_out = call.registry.watchdog, self._time_out
        watchdog.watch(time_out, call.deadline - now - 0.02)
        token = running_gate.set((call.gate, executor))
        self._breaker.pins += 1
        self._started = now
        if self._admission.admitted:
            self._began = now
            self._breaker.replica.begin(now)
        try:
            input = call.input
            if call.gate.adapter.edits_request:
                input = dataclasses.replace(input, args=copy.deepcopy(input.args))
            if input.executor:
                input = dataclasses.replace(input, fn=functools.partial(run_admitted, input.fn, executor))
                # The SDK wraps the heartbeat for a thread, and deadlocks if it does so twice.
                if call.outbound and (call.ran or call.is_fallback):
                    call.next.init(call.outbound)
            call.ran = self
            if cut_after is None and (call.hands_off or not call.pulse):
                self.value = await call.next.execute_activity(input)
            else:
                await self._run_cut(input, cut_after)
        except BaseException as error:
            self._classify(error)
            if not isinstance(error, Exception) or activity.is_cancelled():
                raise
        else:
            if self.error is None:
                self._judge(now)
        finally:
            running_gate.reset(token)
            watchdog.release(time_out)
            self._breaker.pins -= 1
            self._count(self.outcome, self.signature)
            activity_frame.set(None)  # It leads back to this context, and would wait for the collector.
            if observer:
                observer.end(begun, self._record())

    async def _run_cut(self, input: ExecuteActivityInput, seconds: float | None) -> None:
        call, pulse = self._call, self._call.pulse

        def is_last(after: float) -> bool:
            return (
                call.last_chance
                or call.has_successor
                or not call.is_repeated(self._breaker, HEARTBEAT, after)
            )

        def cut_now() -> None:
            if not cut.expired():
                cut.reschedule(0)

        try:
            async with asyncio.timeout(seconds) as cut:
                with pulse.kept(is_last, cut_now) if pulse else nullcontext():
                    self.value = await call.next.execute_activity(input)
        except TimeoutError as error:
            if not cut.expired():
                raise
            self.was_cut, pool = True, call.gate.pool
            fell_silent = cut.when() == 0
            by_the_pool = pool is not None and not fell_silent and seconds == pool.try_timeout
            had_its_time = self._had_its_time(by_the_pool or (pool is not None and fell_silent))
            outcome: Outcome = "failed" if had_its_time else "neutral"
            self.error, self.verdict, self.outcome, self.signature = error, "error", outcome, TIMED_OUT
            if not by_the_pool:
                self._excuse_if_hasty()

    def _had_its_time(self, own_limit: bool = False) -> bool:
        return (own_limit or self._call.fair_deadline) and self._call.reached_model(self._started)

    def _judge(self, started_at: float) -> None:
        verdict = self._call.gate.judge(self.value)
        slow, queued = self._breaker.local_circuit.policy.slow_call, self._call.queued
        if verdict.unread:
            self._say_unjudged()
        may_be_empty = self._call.gate.adapter.may_be_empty if verdict.signature in _EMPTY else None
        if may_be_empty and may_be_empty(self._call.input.args):
            self.outcome = "neutral"
        elif verdict.kind != "usable":
            self.verdict, self.signature = verdict.kind, verdict.signature or ""
            self.outcome = "failed" if verdict.kind == "noop" and not _interrupted() else "neutral"
        elif verdict.error and not verdict.unread:
            # Only the class: a checker's message often quotes the output.
            activity.logger.error(
                "The gate's checker raised %s; the output passes", type(verdict.error).__name__
            )
            self.outcome, self.signature = "neutral", verdict.signature or ""
        elif slow and self._breaker.fleet.clock.now() - started_at - (queued() if queued else 0) > slow:
            self.outcome, self.signature = "failed", SLOW

    def _say_unjudged(self) -> None:
        told, key = self._call.gate.unjudged, self._breaker.key
        if not told:
            logger.warning(
                "The answers of %s are not judged, so a blank one would pass: no rule reads a %s. Say where the "
                'answer is with gate(..., answer="field"), and check the name if you have',
                *(key, type(self.value).__name__),
            )
        if len(told) < _UNJUDGED_CIRCUITS:
            told.add(key.names)
        if key.names in told:
            self._breaker.count_unjudged()

    def _classify(self, error: BaseException) -> None:
        self.error, self.verdict, self.outcome = error, "error", "neutral"
        details = activity.cancellation_details()
        if details and details.timed_out and self._had_its_time():
            self.outcome, self.signature = "failed", TIMED_OUT
            self._excuse_if_hasty()
        elif _interrupted() or not isinstance(error, Exception):
            self.signature = "cancelled"
        elif isinstance(error, NoOp):
            self.verdict, self.outcome, self.signature = "noop", "failed", error.signature
        else:
            fault = self._call.gate.fault(error)
            self.signature, self.retry_after = fault.signature, fault.retry_after
            if fault.kind == "refused":
                self.verdict = "refused"
            else:
                self.verdict, self.outcome = "noop" if fault.noop else "error", fault.kind
                # An activity of the user's own that says so means the workflow to see the error.
                is_own = self._call.gate.adapter.result_for is as_it_is
                not_retried = isinstance(error, ApplicationError) and error.non_retryable and not is_own
                self.lasting = fault.kind == "failed" and (fault.lasting or not_retried)
                if fault.signature == TIMEOUT.signature and stopped_waiting(error):
                    self._excuse_if_hasty()

    def _excuse_if_hasty(self) -> None:
        call, now = self._call, self._breaker.fleet.clock.now()
        waited = min(now, call.deadline) - self._started
        if pulse := call.pulse:  # A worker learns of a missed heartbeat some seconds late.
            silence = min(waited, time.monotonic() - pulse.heard)
            waited -= max(0, silence - pulse.timeout)
        self.excused = self._breaker.durations.excuses(waited, now)

    def _time_out(self) -> None:
        if self._counted:
            return
        self._excuse_if_hasty()
        self._count("failed" if self._had_its_time() and not _interrupted() else "neutral", TIMED_OUT)

    def _count(self, outcome: Outcome, signature: str) -> None:
        if self._counted:
            return
        self._counted = True
        breaker, admission, now = self._breaker, self._admission, self._breaker.fleet.clock.now()
        if outcome == "good" or signature == SLOW:
            pulse = self._call.pulse
            breaker.durations.add(now - self._started, pulse.timeout if pulse else None)
        elif self.excused:
            outcome = "neutral"
        call = self._call
        if outcome == "failed":
            self._failure = self._describe(now, signature)
        if not admission.admitted:  # Shadow mode, or a pool with nowhere better to go.
            if outcome != "neutral" and call.registry.is_shadow(call.gate):
                breaker.note_outcome(self._failure, would_skip=True)
            return
        if self._failure:
            breaker.note_outcome(self._failure, would_skip=False)
        if call.turn is None and outcome == "failed" and not call.gate.pool:
            call.turn = Turn(call.registry.returns, breaker, call.info, call.input.args)
        if turn := call.turn if call.turn and call.turn.breaker is breaker else None:
            turn.end(admission, outcome)
        if outcome != "failed":
            breaker.finish(admission, now, outcome, began=self._began, caller=call.caller)
            return
        if turn and turn.excuses(admission, signature, self.retry_after):
            self.lasting |= turn.is_over
            breaker.finish_excused(admission, now, self._began)
            call.attempts.failed += 1
            return
        ids = [call_id(call.info)]
        if breaker.local_circuit.policy.rule == "adaptive":
            ids.append(request_id(call.info, call.input.args))
        blamed = [call.registry.attempts.of(each).blamed for each in ids]
        breaker.finish(
            *(admission, now, outcome, signature, ids[-1]),
            repeat=any(breaker.key in each for each in blamed),
            began=self._began,
            caller=call.caller,
            retry_after=self.retry_after,
        )
        for each in blamed:
            each.add(breaker.key)
        call.attempts.failed += 1

    def _describe(self, now: float, signature: str) -> Failure:
        call, adapter = self._call, self._call.gate.adapter
        return failure_of(
            *(now, signature),
            value=self.value,
            error=self.error,
            answered=self.verdict == "noop",
            model=adapter.model_of(call.input.args) if adapter.model_of else None,
            info=call.info if call.registry.record_ids else None,
            prices=call.registry.prices,
        )

    def _record(self) -> CallRecord:
        shadow = self._call.registry.is_shadow(self._call.gate)
        outcome: Outcome | Literal["skipped"] = (
            "skipped"
            if shadow and not self._admission.admitted
            else "neutral"
            if self.excused
            else self.outcome
        )
        return CallRecord(
            self._breaker.status,
            self._admission.state,
            self.verdict,
            outcome,
            self.signature or None,
            shadow,
            self._failure,
        )


def _interrupted() -> bool:
    """Whether something other than the model ended this activity."""
    details = activity.cancellation_details()
    return activity.is_worker_shutdown() or (activity.is_cancelled() and not (details and details.timed_out))
