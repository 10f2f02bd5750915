"""The time and the attempts that a call has, as the activity's options give them. Times are the worker's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from tripgate.circuits.calls.blips import DEFAULT_RETRIES_TAKE
from tripgate.circuits.calls.history import AttemptHistory
from tripgate.circuits.calls.rate_limits import LONGEST_WAIT
from tripgate.circuits.calls.results import Limit, Role
from tripgate.circuits.durations import Durations
from tripgate.circuits.sync.phases import DEADLINE

# How a retry policy's `non_retryable_error_types` names them.
START_TO_CLOSE = "TemporalTimeout:StartToClose"
HEARTBEAT = "TemporalTimeout:Heartbeat"

AFTER_TIMEOUT = 0.5  # By this long after a timeout, Temporal has surely given the attempt up.

_SHORTEST_ATTEMPT = 1.0
_WITH_NO_TIMEOUT = 365 * 86400.0
_LONGEST_PATIENCE = DEADLINE + 0.1
_SLOWEST_DECODING = 5.0
_LEASE_MARGIN = 2.0
_LONGEST_LEASE = 86400.0
_SHORTEST_SILENCE = 3.0  # Each renewal of a lease is a signal.
_TIMER_ERROR = 0.05  # A cut may come a little early, and must not leave time for another model.


class RetryPolicy(Protocol):
    @property
    def initial_interval(self) -> timedelta: ...
    @property
    def backoff_coefficient(self) -> float: ...
    @property
    def maximum_interval(self) -> timedelta | None: ...
    @property
    def maximum_attempts(self) -> int: ...
    @property
    def non_retryable_error_types(self) -> Sequence[str] | None: ...


class Options(Protocol):
    """The part of `activity.info()` that a budget is made from."""

    @property
    def attempt(self) -> int: ...
    @property
    def scheduled_time(self) -> datetime: ...
    @property
    def current_attempt_scheduled_time(self) -> datetime: ...
    @property
    def started_time(self) -> datetime: ...
    @property
    def start_to_close_timeout(self) -> timedelta | None: ...
    @property
    def schedule_to_close_timeout(self) -> timedelta | None: ...
    @property
    def heartbeat_timeout(self) -> timedelta | None: ...
    @property
    def retry_policy(self) -> RetryPolicy | None: ...


@dataclass(frozen=True, slots=True)
class MaxAttempts:
    number: int
    is_given: bool  # The user chose it, so rate limits use it up too.
    spares_unseen: bool = (
        False  # Attempts on other workers probably met a rate limit, or one that fails alone.
    )


@dataclass(frozen=True, slots=True)
class Cut:
    at: float
    limit: Limit


@dataclass(frozen=True, slots=True)
class Lease:
    """A probe is free again when Temporal would give its attempt up: after `seconds`, or its worker's `silence`."""

    seconds: float
    silence: float | None = None


NO_LEASE = Lease(0)  # Asks for no probe.


@dataclass(frozen=True, slots=True)
class Budget:
    """What one attempt has. Only `plan` makes it."""

    options: Options
    history: AttemptHistory
    max_attempts: MaxAttempts
    began: float  # When the server started the attempt.
    deadline: float  # When the attempt times out.
    ends_at: float  # When the whole activity does, which may be never.
    is_stale: bool  # By its options it had timed out already, so an operator must have changed them.

    @property
    def last_moment(self) -> float:
        """From here on, there is only the time that it takes to send a fallback to Temporal."""
        return self.deadline - min(0.5, 0.05 + (self.deadline - self.began) / 10)

    @property
    def reached_max_attempts(self) -> bool:
        """Whatever the earlier attempts met."""
        return self.options.attempt >= self.max_attempts.number

    @property
    def unseen_attempts(self) -> int:
        """The earlier ones that ran on other workers."""
        history = self.history
        return self.options.attempt - 1 - history.failed - history.left_to_retries - history.not_counted

    @property
    def is_out_of_attempts(self) -> bool:
        """Whether a failure now is the one that `max_attempts` allows no retry of."""
        if not self.reached_max_attempts:
            return False
        history, limit = self.history, self.max_attempts
        unseen = self.unseen_attempts
        if limit.is_given:
            return history.failed + history.left_to_retries + unseen + 1 >= limit.number
        return history.failed + (0 if limit.spares_unseen else unseen) + 1 >= limit.number

    @property
    def has_had_its_attempts(self) -> bool:
        """Whether this attempt exists only because the fallback of an earlier one failed."""
        return self.history.failed >= self.max_attempts.number

    @property
    def backoff(self) -> float:
        """The retry policy's wait after this attempt."""
        return _backoff(self.options.retry_policy, self.options.attempt)

    @property
    def last_backoff(self) -> float:
        """The retry policy's wait before this attempt."""
        return _backoff(self.options.retry_policy, self.options.attempt - 1)

    @property
    def retries_take(self) -> float:
        """The length of the longest blip that two retries would mend."""
        waits = _backoff(self.options.retry_policy, 1) + _backoff(self.options.retry_policy, 2)
        return min(max(DEFAULT_RETRIES_TAKE, waits), LONGEST_WAIT)

    def is_repeated(self, error_type: str, failed_at: float, wait: float | None = None) -> bool:
        """Whether Temporal would start another attempt. An unknown retry policy is taken to allow one."""
        policy = self.options.retry_policy
        if policy and 0 < policy.maximum_attempts <= self.options.attempt:
            return False
        if policy and error_type in (policy.non_retryable_error_types or ()):
            return False
        return self.has_time_to_retry(failed_at, wait)

    def has_time_to_retry(self, failed_at: float, wait: float | None = None) -> bool:
        if self.ends_at == math.inf:
            return True
        return self.ends_at - failed_at - (self.backoff if wait is None else wait) >= _SHORTEST_ATTEMPT

    def has_time_for_a_model(self, now: float) -> bool:
        return now < self.last_moment - _TIMER_ERROR

    def owes_a_result(self, role: Role, timeout: str, at: float) -> bool:
        """Whether the caller would get an error, or the first model again, if the attempt timed out then."""
        if self.is_stale:
            return False
        return role == "other model" or self.is_out_of_attempts or not self.is_repeated(timeout, at)

    def patience(self, good: Durations, now: float, waited: float) -> float:
        """How much longer the attempt may wait for Tripgate's own workflows, having `waited` already."""
        left, heartbeat = self.deadline - now + waited, self.options.heartbeat_timeout
        spare = max(left / 10, left - good.slowest)
        in_all = min(_LONGEST_PATIENCE, left / 3, spare, heartbeat.total_seconds() / 3 if heartbeat else left)
        return max(0, in_all - waited)

    def lease(self, now: float) -> Lease:
        seconds = min(max(0, self.deadline - now), _LONGEST_LEASE) + _LEASE_MARGIN
        heartbeat = self.options.heartbeat_timeout
        return Lease(seconds, max(heartbeat.total_seconds(), _SHORTEST_SILENCE) if heartbeat else None)

    def is_fair(self, began: float, until: float) -> bool:
        """Whether a model that had this span can be blamed for missing it: about half of a whole attempt."""
        return not self.is_stale and until - began >= 0.4 * whole_attempt(self.options)

    def share_ends_at(self, shares: int, good: Durations, now: float) -> float:
        """When the first of several shares ends: later than an even one, if good calls need that."""
        left = self.last_moment - now
        if good.usual >= left:
            return now + left / shares
        return now + max(left / shares, min(good.slowest, (good.usual + left) / 2))

    @property
    def follows_a_timeout(self) -> bool:
        options = self.options
        if options.attempt == 1:
            return False
        if self.history.latest == options.attempt - 1:
            return self.history.timed_out
        # The attempt before ran on another worker. Quick failures would have brought this one sooner.
        took = (options.current_attempt_scheduled_time - options.scheduled_time).total_seconds()
        longest_waits = (options.attempt - 1) * _backoff(options.retry_policy, options.attempt - 1)
        return took - longest_waits >= 0.9 * whole_attempt(options)


def plan(
    options: Options, history: AttemptHistory, max_attempts: MaxAttempts, began: float, now: float
) -> Budget:
    whole, ends_at = whole_attempt(options), math.inf
    if options.schedule_to_close_timeout:
        left = options.scheduled_time + options.schedule_to_close_timeout - options.started_time
        ends_at = began + left.total_seconds()
    deadline = min(began + whole, ends_at)
    if deadline <= now:
        return Budget(options, history, max_attempts, now, now + whole, math.inf, is_stale=True)
    return Budget(options, history, max_attempts, began, deadline, ends_at, is_stale=False)


def start_of(options: Options, arrived: float, *, decodes_payloads: bool) -> float:
    """When the server started an attempt that reached the interceptors at `arrived`.

    A task's age is its delay plus this clock's error, and taking a fast clock for a delay would cut healthy
    calls. So the age is believed only where a codec or external storage can explain it.
    """
    age = arrived - options.started_time.timestamp()
    return arrived - age if decodes_payloads and 0 < age <= _SLOWEST_DECODING else arrived


def cut_for(
    budget: Budget, role: Role, good: Durations, now: float, *, models_after: int, is_sync: bool
) -> Cut | None:
    """When to stop a call that starts now. With None, its timeouts are left to Temporal."""
    if budget.owes_a_result(role, START_TO_CLOSE, budget.deadline):
        # A sync call cannot be stopped, so a share for the next model would run the activity beside itself.
        if models_after and not is_sync and budget.follows_a_timeout:
            return Cut(budget.share_ends_at(1 + models_after, good, now), "last attempt")
        return Cut(budget.last_moment, "last attempt")
    if frees_its_slot(role, is_sync) and not budget.is_stale:
        return Cut(budget.deadline + AFTER_TIMEOUT, "attempt over")
    return None


def frees_its_slot(role: Role, is_sync: bool) -> bool:
    """Temporal cannot cancel a thread that waits on a socket, and a pool's retry needs the slot to move on."""
    return is_sync and role in ("executor", "backup")


def whole_attempt(options: Options) -> float:
    """The seconds that an attempt has when it starts at once."""
    own, overall = options.start_to_close_timeout, options.schedule_to_close_timeout
    timeout = overall if overall and (not own or overall < own) else own
    return timeout.total_seconds() if timeout else _WITH_NO_TIMEOUT


def _backoff(policy: RetryPolicy | None, attempt: int) -> float:
    """Where the policy leaves a field out, or is unknown, Temporal's default stands in."""
    first = (policy and policy.initial_interval.total_seconds()) or 1.0
    longest = policy.maximum_interval.total_seconds() if policy and policy.maximum_interval else 100 * first
    try:
        return min(first * ((policy and policy.backoff_coefficient) or 2.0) ** (attempt - 1), longest)
    except OverflowError:
        return longest
