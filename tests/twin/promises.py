"""The promises, as checks of a setup's gated side against its twin. Each yields what broke it."""

import itertools

from tests.twin.setups import QUOTAS

_MAX_ATTEMPTS = 3  # The default.
_LAST_MOMENT = 0.5
_TOO_SHORT_FOR_AN_ATTEMPT = 1.0
_SLACK = 0.1  # For the latencies of Temporal's model.


def no_lost_answer(setup, gated, twin):
    for ours, theirs in zip(gated.calls, twin.calls, strict=True):
        if theirs.answered and not ours.answered and not _is_excepted(setup, ours):
            replies = [request.reply for request in ours.requests]
            yield f"call {ours.number} ended with {ours.ending} after {replies}, and its twin was answered"


def no_doubled_effect(setup, gated, twin):
    for call in gated.calls:
        for earlier, later in itertools.combinations(call.requests, 2):
            if later.began < min(earlier.ended, _times_out_at(setup, call, earlier) - _SLACK):
                yield f"call {call.number} ran on {later.model} beside itself on {earlier.model}"


def a_rate_limit_opens_nothing(setup, gated, twin):
    if setup.trouble in QUOTAS:
        if gated.openings:
            yield f"the circuit opened {gated.openings} times"
        if shut_out := sum(call.ending == "caller_failing" for call in gated.calls):
            yield f"{shut_out} calls were blamed on their callers"


def no_error_of_tripgates_own(setup, gated, twin):
    yield from (text for _, text in gated.errors)
    yield from (f"call {call.number} never ended" for call in gated.calls if call.ending == "still waiting")


CHECKS = [no_lost_answer, no_doubled_effect, a_rate_limit_opens_nothing, no_error_of_tripgates_own]


def broken(setup, gated, twin):
    return [f"{check.__name__}: {found}" for check in CHECKS for found in check(setup, gated, twin)]


def _is_excepted(setup, call):
    if call.ending in ("circuit_open", "caller_failing"):
        return True
    if not call.requests:
        return False
    # A call's time differs from its twin's by some milliseconds, so the provider may treat the two differently.
    last, attempt = call.requests[-1], call.attempts[-1]
    failed = {each.attempt for each in call.requests if each.reply in ("error", "hang")}
    if len(failed) >= _MAX_ATTEMPTS or any(each.reply == "blank" for each in call.requests):
        return True
    if last.reply == "answer":
        return last.began + last.takes > attempt.deadline - _LAST_MOMENT - _SLACK
    return _had_every_attempt(setup, call)


def _had_every_attempt(setup, call):
    attempt = call.attempts[-1]
    if setup.fallback == "wait" and call.ending == "provider_rate_limited":
        return False  # A waiter has no last attempt under a rate limit.
    if attempt.number == setup.attempts:
        return True
    if not setup.schedule_to_close:
        return False
    wait = max(min(2 ** (attempt.number - 1), 100), call.requests[-1].asked_wait)
    left = attempt.scheduled + setup.schedule_to_close - call.ended - wait
    return left < _TOO_SHORT_FOR_AN_ATTEMPT + _LAST_MOMENT + _SLACK


def _times_out_at(setup, call, request):
    """When a request passes the first of the timeouts that the user set."""
    attempt = [each for each in call.attempts if each.began <= request.began][-1]
    limits = [attempt.deadline]
    if setup.try_timeout:
        limits.append(request.began + setup.try_timeout)
    if setup.heartbeat and request.reply == "hang":
        limits.append(attempt.began + setup.heartbeat)
    return min(limits)
