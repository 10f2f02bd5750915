"""The promises, as checks of a setup's gated side against its twin. Each yields what broke it."""

import itertools

from tests.simulation.loop import EPOCH
from tests.twin.provider import FIRST_MODEL
from tests.twin.setups import OUTAGES, QUOTAS

_MAX_ATTEMPTS = 3  # The default.
_LAST_MOMENT = 0.5
_TOO_SHORT_FOR_AN_ATTEMPT = 1.0
_A_FEW_SECONDS = 4.0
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
            yield f"the circuit opened {len(gated.openings)} times"
        if shut_out := sum(call.ending == "caller_failing" for call in gated.calls):
            yield f"{shut_out} calls were blamed on their callers"


def shut_only_while_down(setup, gated, twin):
    if setup.pool:
        return
    if setup.trouble in OUTAGES:
        yield from _skips_after_recovery(setup, gated)
    elif setup.trouble == "one bad worker":
        yield from _openings_while_others_were_answered(setup, gated)
    elif (
        setup.adaptive or setup.actions or setup.trouble in ("healthy", "slow")
    ) and setup.trouble not in QUOTAS:
        yield from _openings_that_retries_would_have_mended(gated)


def nothing_silent(setup, gated, twin):
    """An action with a computed name gets no workflow just for the calls that its open provider skipped."""
    degraded = sum(call.is_degraded for call in gated.calls)
    if gated.counts["degraded"] > degraded or (gated.counts["degraded"] < degraded and not setup.actions):
        yield f"{degraded} calls were degraded, and {gated.counts['degraded']} were counted"


def no_error_of_tripgates_own(setup, gated, twin):
    yield from (text for _, text in gated.errors)
    yield from (f"call {call.number} never ended" for call in gated.calls if call.ending == "still waiting")


CHECKS = [
    no_lost_answer,
    no_doubled_effect,
    a_rate_limit_opens_nothing,
    shut_only_while_down,
    nothing_silent,
    no_error_of_tripgates_own,
]


def broken(setup, gated, twin):
    return [f"{check.__name__}: {found}" for check in CHECKS for found in check(setup, gated, twin)]


def _skips_after_recovery(setup, gated):
    """After the cooldown that was running, the first fresh call probes, and the rest follow it."""
    failures = [it for it in _requests(gated) if it.reply != "answer"]
    down_until = max(setup.outage[1], *(min(it.ended, it.began + setup.timeout) for it in failures), 0)
    openings = [it for it in gated.openings if "@" not in it.action]  # Not another model's.
    if late := [it for it in openings if it.at - EPOCH > down_until + _A_FEW_SECONDS]:
        yield f"it opened at {late[0].at - EPOCH:.1f}, though the last failure was at {down_until:.1f}"
    due = max([down_until, *(it.at - EPOCH + it.cooldown_ms / 1000 for it in openings)]) + _A_FEW_SECONDS
    # Blank answers open each action's own circuit, which only that action's calls can probe.
    circuits = setup.actions if setup.actions and not all(it.provider for it in openings) else 1
    for circuit in range(circuits):
        fresh = [call for call in gated.calls[circuit::circuits] if call.began > due]
        has_quick_failures = setup.trouble == "dead" and (setup.adaptive or setup.actions)
        probe_takes = (
            0 if has_quick_failures else max(it.takes for it in _requests(gated) if it.reply != "hang")
        )
        for call in fresh:
            if call.ending == "circuit_open" and call.began > fresh[0].began + probe_takes + _A_FEW_SECONDS:
                yield f"call {call.number} was skipped at {call.began:.1f}, though a probe was due by {due:.1f}"


def _openings_while_others_were_answered(setup, gated):
    """A circuit knows only of its own calls."""
    for event in _first_openings(gated):
        at, answers = event.at - EPOCH, [it for it in _requests(gated) if it.reply == "answer"]
        if setup.actions and not event.provider:
            answers = [it for it in answers if event.action.endswith(str(it.call % setup.actions))]
        if any(it.began < at - 1 and it.ended > at - 8 for it in answers):
            yield f"it opened at {at:.1f}, while other workers were answered"


def _openings_that_retries_would_have_mended(gated):
    """Chance can give quick errors for seconds on end, with no call accepted between them."""
    requests = _requests(gated)
    for at in (event.at - EPOCH for event in _first_openings(gated)):
        errors = [it.began for it in requests if it.reply == "error" and it.began < at]
        answers = [it.ended for it in requests if it.reply == "answer" and it.ended < max(errors, default=0)]
        unanswered = [began for began in errors if began > max(answers, default=0)]
        if not unanswered or at - min(unanswered) < 3:
            yield f"it opened at {at:.1f}, on errors that had not lasted"


def _first_openings(gated):
    return [it for it in gated.openings if it.previous == "closed" and "@" not in it.action]


def _requests(side):
    return [it for call in side.calls for it in call.requests if it.model == FIRST_MODEL]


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
