"""Whether Temporal will repeat an attempt, and how one that it will not shares its time with the fallback."""

from __future__ import annotations

from temporalio import activity
from temporalio.common import RetryPolicy

from tripgate.circuits.durations import Durations

# How a retry policy's `non_retryable_error_types` names them.
START_TO_CLOSE = "TemporalTimeout:StartToClose"
HEARTBEAT = "TemporalTimeout:Heartbeat"

LONGEST_RETRY_AFTER = 60.0  # A caller is not parked for longer. The SDKs of OpenAI and Anthropic agree.

_DEFAULT_POLICY = RetryPolicy()
_TIME_TO_START = 1.0
_MOST_KEPT_FOR_A_FALLBACK = 30.0


def is_repeated(
    info: activity.Info, ends_after: float, error_type: str, needs: float, delay: float | None = None
) -> bool:
    """Whether an attempt that fails `ends_after` seconds from its start is followed by one of `needs` seconds."""
    policy = info.retry_policy or _DEFAULT_POLICY
    if 0 < policy.maximum_attempts <= info.attempt or error_type in (policy.non_retryable_error_types or ()):
        return False
    if not info.schedule_to_close_timeout:
        return True
    left = (info.scheduled_time + info.schedule_to_close_timeout - info.started_time).total_seconds()
    return left - ends_after - (delay or _backoff(policy, info.attempt)) >= needs


def time_for_another_attempt(info: activity.Info, good: Durations, *, instant_fallback: bool) -> float:
    """With less than this left, answering now is better than trying again."""
    if instant_fallback or not info.schedule_to_close_timeout:
        return max(_TIME_TO_START, good.usual)
    for_fallback = min(info.schedule_to_close_timeout.total_seconds() / 2, _MOST_KEPT_FOR_A_FALLBACK)
    return max(_TIME_TO_START, good.usual, for_fallback)


def time_before_cut(remaining: float) -> float:
    """The model keeps all but the moment that it takes to send an answer to Temporal."""
    return remaining - min(0.5, 0.05 + remaining / 10)


def time_before_head_start(remaining: float, good: Durations) -> float:
    """Half the time is the fallback's, unless that would start it beside calls that are going well."""
    if good.usual >= remaining:
        return remaining / 2
    return max(remaining / 2, min(good.slowest, (good.usual + remaining) / 2))


def _backoff(policy: RetryPolicy, attempt: int) -> float:
    first = policy.initial_interval.total_seconds() or 1.0
    longest = policy.maximum_interval.total_seconds() if policy.maximum_interval else 100 * first
    try:
        return min(first * (policy.backoff_coefficient or 2.0) ** (attempt - 1), longest)
    except OverflowError:
        return longest
