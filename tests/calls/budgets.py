"""Budgets for an attempt that the server started at 0, and the results that go with them."""

import dataclasses
from datetime import timedelta

from temporalio.common import RetryPolicy
from temporalio.testing import ActivityEnvironment

from tripgate.circuits.calls.budget import MaxAttempts, plan
from tripgate.circuits.calls.history import NO_ATTEMPTS
from tripgate.circuits.calls.results import Error
from tripgate.circuits.durations import Durations

UNLIMITED = RetryPolicy()
DEFAULT_MAX = MaxAttempts(3, is_given=False)


def options(attempt=1, *, timeout=30, overall=None, age=0, heartbeat=None, policy=UNLIMITED):
    """`age` is the time from the first attempt's scheduling to this one's start."""
    info = ActivityEnvironment.default_info()
    started = info.scheduled_time + timedelta(seconds=age)
    return dataclasses.replace(
        info,
        attempt=attempt,
        retry_policy=policy,
        current_attempt_scheduled_time=started,
        started_time=started,
        start_to_close_timeout=timedelta(seconds=timeout),
        schedule_to_close_timeout=overall and timedelta(seconds=overall),
        heartbeat_timeout=heartbeat and timedelta(seconds=heartbeat),
    )


def budget(attempt=1, *, history=NO_ATTEMPTS, max_attempts=DEFAULT_MAX, **others):
    return plan(options(attempt, **others), history, max_attempts, began=0, now=0)


def history_of(*results):
    history = NO_ATTEMPTS
    for attempt, result in enumerate(results, 1):
        history = history.after(attempt, result)
    return history


def good_calls(*seconds, heartbeat=None):
    durations = Durations()
    for each in seconds:
        durations.add(each, heartbeat)
    return durations


def error(cause, signature=None, **facts):
    signatures = {"rate limit": "provider_rate_limited", "request": "request_invalid"}
    return Error(signature or signatures.get(cause, cause), OSError(), cause, **facts)
