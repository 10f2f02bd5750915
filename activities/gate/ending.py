"""How an attempt ends, once its call is judged. This is pure, and serves circuits and pools alike."""

from typing import Literal

from tripgate.circuits.machine import Outcome

VerdictKind = Literal["usable", "noop", "refused", "error"]
Ending = Literal["value", "raise unchanged", "raise for retry", "fall back"]


def ending(
    verdict: VerdictKind,
    outcome: Outcome,
    *,
    raised: bool,
    was_cut: bool,
    hands_off: bool,
    retry_noop: bool,
    retry_failure: bool,
) -> Ending:
    """The last two say whether another attempt is wanted after a no-op, and after the model's own error."""
    if verdict == "usable":
        return "value"
    if hands_off:
        return "raise unchanged" if raised else "value"
    if verdict == "error" and not was_cut and (outcome != "failed" or retry_failure):
        return "raise for retry"
    if verdict == "noop" and retry_noop:
        return "raise for retry"
    return "fall back"
