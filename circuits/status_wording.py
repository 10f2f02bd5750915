"""A circuit's status in words, for the UI's pages and the CLI."""

from tripgate.circuits.policy import Policy
from tripgate.circuits.status import Status
from tripgate.circuits.wording import counted, duration, moment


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
    wait = duration(policy.cooldown) + (" or longer" if policy.backoff > 1 else "")
    return f"opens {trigger}, waits {wait}, closes after {counted(policy.probes_to_close, 'good probe')}"


def calls_saved(status: Status) -> str:
    calls = status.calls
    would_skip = f"; shadow mode would have skipped {calls.would_skip:,}" if calls.would_skip else ""
    return f"{calls.skipped:,}{would_skip}"


def calls_made(status: Status) -> str:
    return f"{status.calls.good:,} good, {status.calls.failed:,} failed, {status.calls.neutral:,} neutral"


def not_judged(status: Status) -> str:
    if status.unjudged_at is None:
        return ""
    answers, last = counted(status.calls.unjudged, "answer"), moment(status.unjudged_at)
    return f"{answers} that no rule reads, the last at {last}. Say where the answer is: gate(..., answer=...)"


def mode(status: Status) -> str:
    modes = {"deactivated": status.deactivated, "disabled": status.disabled, "shadow mode": status.shadow}
    return next((f" ({name})" for name, is_on in modes.items() if is_on), "")


def effect(status: Status) -> str:
    """What the state means for a call."""
    if status.deactivated:
        return "This executor gets no calls until an operator restores it to its pool."
    if status.disabled:
        return "Every call reaches the model, and its answer is returned unchanged, until a reset."
    if status.shadow:
        return "Every call reaches the model, and no result is changed."
    if status.state == "closed":
        return "Calls go through."
    others = "go to the pool's other executors" if status.executor else "get the fallback"
    if status.component == "agent":
        others = "are turned away"
    return f"Calls {others}." if status.state == "open" else f"Probes go through. Other calls {others}."
