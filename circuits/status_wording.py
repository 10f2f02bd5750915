"""A circuit's status in words, for the UI's pages and the CLI."""

from collections.abc import Sequence

from tripgate.circuits.call_counts import RecentCalls, share
from tripgate.circuits.cost import Usage
from tripgate.circuits.failures import FailureDetails, Outage
from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status
from tripgate.circuits.sync.reports import Totals
from tripgate.circuits.wording import commonest_first, counted, duration, moment, percent


def policy_in_words(policy: Policy) -> str:
    failures, window = counted(policy.threshold, "failure"), duration(policy.window)
    samples = f"at least {policy.min_samples:,}"
    if policy.max_samples:
        samples = f"the last {policy.min_samples:,} to {policy.max_samples:,}"
    trigger = {
        "consecutive": f"after {failures} in a row within {window}",
        "count": f"after {failures} within {window}",
        "rate": f"when over {100 * (policy.rate or 0):g}% of {samples} calls in {window} fail",
        "adaptive": "when failures rise above their normal rate",
    }[policy.rule]
    wait = duration(policy.cooldown) + (" or longer" if policy.backoff > 1 or policy.age_share else "")
    if policy.passing_cooldown:
        wait += f" (from {duration(policy.passing_cooldown)} after rate limits, 5xx or timeouts)"
    return f"opens {trigger}, waits {wait}, closes after {counted(policy.probes_to_close, 'good probe')}"


def degraded_share(calls: Totals | RecentCalls, shadow: bool) -> float:
    """In shadow mode, the share that would be."""
    return share(calls.would_degrade if shadow else calls.degraded, calls.total)


def degraded_in_words(status: Status) -> str:
    """Empty where no whole calls are counted: for a pool's executor, the door, or workers of an earlier release."""
    if not status.calls.total or status.executor:
        return ""
    hour, calls = status.last_hour, status.calls
    lately = f"{percent(degraded_share(hour, status.shadow))} of {counted(hour.total, 'call')}"
    text = f"{lately if hour.total else 'no calls'} in the last hour, and "
    text += f"{percent(degraded_share(calls, status.shadow))} of {calls.total:,} since {moment(status.began_at or 0)}"
    return f"{text}. That is the price of switching on" if status.shadow else text


def degraded_label(status: Status) -> str:
    return "Would degrade" if status.shadow else "Degraded"


def shadow_remark(status: Status) -> str:
    """The counts by reason go on from shadow mode, but the degraded share counts only real fallbacks."""
    earlier = 0 if status.shadow else status.calls.would_degrade
    return f" ({earlier:,} of these in shadow mode, with no fallback)" if earlier else ""


def turned_down(status: Status) -> str:
    calls = status.calls
    rejected = [f"{counted(calls.rejected, 'call')} rejected as invalid or too long"] * bool(calls.rejected)
    return ", ".join(rejected + [f"{counted(calls.throttled, 'call')} throttled"] * bool(calls.throttled))


def counted_until(status: Status) -> str:
    if status.counted_at is None:
        return ""
    return f"until {moment(status.counted_at)}. Healthy calls can take an hour or more to show"


def calls_saved(status: Status) -> str:
    calls = status.calls
    would_skip = f"; shadow mode would have skipped {calls.would_skip:,}" if calls.would_skip else ""
    lost = f", of which {status.cost.good_would_skip:,} got a good answer" if calls.would_skip else ""
    return f"{calls.skipped:,}{would_skip}{lost}"


def usage_in_words(usage: Usage) -> str:
    return counted(usage.tokens, "token") + ("" if usage.usd is None else f" ({dollars(usage.usd)})")


def dollars(usd: float) -> str:
    return f"${usd:,.2f}" if usd >= 0.1 or not usd else "under $0.0001" if usd < 0.0001 else f"${usd:.4f}"


def tokens_wasted(status: Status) -> str:
    cost = status.cost
    # In shadow mode, require_answer would turn a blank result into an error.
    mend = "call require_answer on it" + (" once you switch on" if status.shadow else "")
    unread = f"{counted(cost.unmetered, 'no-op')} showed no usage: return the response, or {mend}"
    return "; ".join(
        [usage_in_words(cost.wasted)] * bool(cost.wasted.tokens) + [unread] * bool(cost.unmetered)
    )


def tokens_saved(status: Status) -> str:
    saved, would_save = status.cost.saved, status.cost.would_save
    parts = [f"about {usage_in_words(saved)}, an estimate"] * bool(saved.tokens)
    return "; ".join(
        parts + [f"shadow mode would have saved {usage_in_words(would_save)}"] * bool(would_save.tokens)
    )


def failure_facts(failure: FailureDetails) -> list[str]:
    """What went wrong. These can hold a user's text."""
    status = failure.http_status and f"HTTP {failure.http_status}"
    trace = failure.trace_id and f"trace {failure.trace_id}"
    worker, build = failure.worker and f"worker {failure.worker}", failure.build and f"build {failure.build}"
    return [fact for fact in (failure.signature, status, failure.model, worker, build, trace) if fact]


def outage_span(outage: Outage) -> str:
    length = (
        "" if outage.closed_at is None else f", for {duration(max(0, outage.closed_at - outage.opened_at))}"
    )
    wasted = f", wasting {usage_in_words(outage.wasted)}" if outage.wasted.tokens else ""
    return moment(outage.opened_at) + length + wasted


def outage_cause(outage: Outage) -> str:
    """It can hold a user's text."""
    if outage.by:
        return f"{outage.reason} (by {outage.by})"
    last = outage.failures[-1] if outage.failures else None
    commonest = [name for name, _ in commonest_first(outage.failure_counts)[:1]]
    facts = (
        failure_facts(FailureDetails(0, last.signature, model=last.model, http_status=last.http_status))
        if last
        else commonest
    )
    return outage.reason + (f" ({', '.join(facts)})" if facts else "")


def calls_made(status: Status) -> str:
    calls = status.calls
    besides = ", besides those that shadow mode would have skipped" * bool(calls.would_skip)
    return f"{calls.good:,} good, {calls.failed:,} failed, {calls.neutral:,} neutral{besides}"


def not_judged(status: Status) -> str:
    if status.unjudged_at is None:
        return ""
    answers, last = counted(status.calls.unjudged, "answer"), moment(status.unjudged_at)
    return f"{answers} that no rule reads, the last at {last}. Say where the answer is: gate(..., answer=...)"


def mode(status: Status) -> str:
    modes = {"deactivated": status.deactivated, "disabled": status.disabled, "shadow mode": status.shadow}
    return next((f" ({name})" for name, is_on in modes.items() if is_on), "")


def effect(status: Status, providers: Sequence[Status] = ()) -> str:
    """What the state means for a call. `providers` are those that the circuit's action uses."""
    if status.deactivated:
        return "This executor gets no calls until an operator restores it to its pool."
    if status.disabled and status.provider:
        return "Its errors count against each action's own circuit, until a reset."
    if status.disabled:
        return "Every call reaches the model, and its answer is returned unchanged, until a reset."
    if status.shadow:
        return "Every call reaches the model, and no result is changed."
    if status.state == "closed":
        tripped = " and ".join(f"{it.key} is {it.state}" for it in providers if it.state != "closed")
        return f"But {tripped}, so calls to it get the fallback." if tripped else "Calls go through."
    others = "go to the pool's other executors" if status.executor else "get the fallback"
    if status.provider:
        others = "get their own action's fallback"
    if status.at_door:
        others = "are turned away"
    return f"Calls {others}." if status.state == "open" else f"Probes go through. Other calls {others}."
