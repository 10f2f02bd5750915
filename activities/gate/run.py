"""The way of a call: admit a target, run it, record its result, and take the step that `decision.py` gives."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from temporalio.exceptions import ApplicationError

from tripgate.activities.gate import returning
from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.fallback_call import (
    EarlyFallback,
    call_fallback,
    degraded_result,
    facts_for,
    start_early,
)
from tripgate.activities.gate.listeners import tell_listeners
from tripgate.activities.gate.model_call import ModelCall
from tripgate.activities.gate.recording import record_skip
from tripgate.activities.gate.result import Gated
from tripgate.activities.gate.retry_errors import as_temporal_sees, error_for
from tripgate.activities.gate.returning import Request
from tripgate.activities.gate.running import is_repeat
from tripgate.activities.gate.tallying import count_backup, count_call, shadow_reason
from tripgate.activities.gate.targets import PoolTargets, Targets
from tripgate.activities.gate.too_large import request_too_long
from tripgate.circuits.calls.decision import (
    Mode,
    Next,
    Raise,
    Retry,
    Return,
    Step,
    Stop,
    Tried,
    depends_on_doubtful_options,
    next_step,
    reason_among,
)
from tripgate.circuits.calls.frozen import frozen
from tripgate.circuits.calls.results import Answer, Blank, Error, Refusal, Result, Role, Skipped, TimedOut
from tripgate.fallbacks.context import Why, reason_for
from tripgate.fallbacks.deferred import ReviewRequest
from tripgate.fallbacks.errors import Unavailable
from tripgate.fallbacks.second_model import OtherModel, is_instant, last_of

_MOST_FALLBACKS = 100  # A fallback may return `other_model`, whose own may return another.


@frozen
class Reply:
    value: Any
    mode: Mode
    facts: Gated[Any] | None = None  # For `execute_gated`. A healthy call on a closed circuit does without.


class Run:
    __slots__ = (
        "_attempt",
        "_degraded",
        "_early",
        "_fallbacks",
        "_has_run",
        "_request",
        "_targets",
        "_tried",
        "_would_degrade",
    )

    def __init__(self, attempt: Attempt) -> None:
        pool = attempt.gate.pool
        self._attempt = attempt
        self._targets = PoolTargets(attempt, pool) if pool else Targets(attempt)
        self._tried: list[Tried] = []
        self._has_run = False
        self._fallbacks = 0  # How often the fallback has named another model.
        self._request: Request | None = None
        self._early: EarlyFallback | None = None
        self._degraded = self._would_degrade = ""  # The reason, once the attempt is known to end so.

    async def reply(self) -> Reply:
        """Raises if the attempt is to fail."""
        attempt, targets = self._attempt, self._targets
        try:
            if attempt.gate.on_restart and is_repeat(attempt.info):
                await tell_listeners(attempt, None)
            target = await targets.first()
            while True:
                if answer := await self._try(target):
                    return self._reply_of(target, answer)
                following = await self._follow_up(target)
                if isinstance(following, Reply):
                    return following
                target = following
        finally:
            targets.close(answered=False)
            if self._early:
                self._early.drop()
            count_call(attempt, self._tried, self._degraded, self._would_degrade)

    async def _try(self, target: Target) -> Answer | None:
        attempt, targets = self._attempt, self._targets
        if target.skipped:
            record_skip(attempt, target, target.skipped)
            await self._take(target, target.skipped, target.request)
            return None
        # Only an attempt that follows another can share its time with later models.
        later = len(targets.ahead()) - 1 if attempt.info.attempt > 1 else 0
        call, self._has_run = ModelCall(attempt, target, self._has_run), True
        result, request = await call.run(later, self._start_fallback_early)
        if targets.mode == "shadow":
            self._would_degrade = shadow_reason(attempt, target, result, targets.ahead())
        elif target.role in ("backup", "other model"):
            count_backup(attempt, target, result)
        if isinstance(result, Answer):
            return result
        await self._take(target, result, request)
        return None

    async def _follow_up(self, failed: Target) -> Reply | Target:
        """The attempt's reply, or the next target. Raises if the attempt is to fail."""
        while True:
            match self._next_step():
                case Return(unusable):
                    return self._reply_of(failed, unusable)
                case Raise(error):
                    raise error
                case Retry() as retry:
                    raise error_for(retry)
                case Stop(error):
                    raise request_too_long(self._attempt.info) from error
                case Next("fallback"):
                    if reply := await self._counted_fallback():
                        return reply
                    self._fallbacks = _one_more(self._fallbacks)
                case Next(role):
                    if target := await self._admit_next(role):
                        return target

    async def _admit_next(self, role: Role) -> Target | None:
        if self._has_run:  # Listeners are told before the admission, so that no probe waits for one.
            await tell_listeners(self._attempt, None)
        return await self._targets.next(role)

    async def _take(self, target: Target, result: Result, request: Request | None) -> None:
        attempt = self._attempt
        self._tried.append(Tried(target.role, result, target.admission.state, attempt.fails_alone(target)))
        self._request = request or self._request
        now, budget = attempt.now(), attempt.budget
        if self._targets.mode == "enforce" and depends_on_doubtful_options(result, budget, now):
            await attempt.confirm_options(by=(now + budget.last_moment) / 2)

    def _next_step(self) -> Step:
        attempt, targets = self._attempt, self._targets
        return next_step(
            self._tried,
            targets.ahead,
            attempt.budget,
            targets.mode,
            attempt.now(),
            retry_noops=attempt.gate.on_noop == "retry",
        )

    def _reply_of(self, target: Target, result: Answer | Blank | Refusal | Error) -> Reply:
        mode, state = target.mode, target.admission.state
        if target.model:
            why = self._why(self._tried)
            self._degraded = why.reason
            return Reply(result.value, mode, replace(facts_for(why), model=target.model))
        if target.executor:
            self._targets.close(answered=isinstance(result, Answer))
            return Reply(result.value, mode, Gated(None, state=state, executor=target.executor.name))
        return Reply(result.value, mode, None if state == "closed" else Gated(None, state=state))

    async def _counted_fallback(self) -> Reply | None:
        """A fallback that raises has ended the call too, unless Temporal is going to repeat it."""
        reason = reason_for(reason_among(self._tried).result)
        try:
            reply = await self._fall_back()
        except Exception as error:
            own = as_temporal_sees(error)
            if own.non_retryable or not self._attempt.budget.is_repeated(own.type or "", self._attempt.now()):
                self._degraded = reason
            raise
        self._degraded = reason if reply else ""
        return reply

    async def _fall_back(self) -> Reply | None:
        """None if the fallback names another model, which is then among the targets."""
        attempt, targets, why = self._attempt, self._targets, self._why(self._tried)
        targets.close(answered=False)
        early, self._early = self._early, None
        try:
            value = await call_fallback(attempt, last_of(targets.fallback), why, early)
        except Unavailable as error:
            if error.plan.get("wait") == "recovery":
                raise returning.replanned(attempt, self._request, error) from None
            raise
        if isinstance(value, OtherModel):
            targets.fallback = value
            return None
        result = reason_among(self._tried).result
        unusable = result.value if isinstance(result, Blank | Refusal) else None
        facts = await degraded_result(attempt, why, value, unusable)
        await tell_listeners(attempt, value.meanwhile if isinstance(value, ReviewRequest) else value)
        return Reply(facts.value, targets.mode, facts)

    def _start_fallback_early(self, late: Target) -> None:
        fallback = last_of(self._targets.fallback)
        cut = Tried(late.role, TimedOut("last attempt", counts=True), late.admission.state)
        why = self._why([*self._tried, cut])
        if is_instant(fallback) or (self._early and self._early.why == why):
            return
        if self._early:
            self._early.drop()
        self._early = start_early(self._attempt, fallback, why)

    def _why(self, tried: list[Tried]) -> Why:
        key, provider, reason = self._attempt.breaker.key, self._attempt.provider, reason_among(tried)
        result = reason.result
        return Why(
            key.component,
            key.action,
            reason=reason_for(result),
            skipped=isinstance(result, Skipped),
            state=reason.state,
            retry_after=result.retry_after if isinstance(result, Error | Skipped) else None,
            provider=provider.key.provider if provider else None,
        )


def _one_more(fallbacks: int) -> int:
    if fallbacks >= _MOST_FALLBACKS:
        raise ApplicationError(
            f"The gate's fallback returned other_model(...) {_MOST_FALLBACKS} times in one attempt. Give it a "
            "`then` that returns a value",
            type="TripgateBadFallback",
            non_retryable=True,
        )
    return fallbacks + 1
