"""Tells a provider's quick errors that a retry or two would mend from those that last."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

DEFAULT_RETRIES_TAKE = 3.0  # Temporal's default policy retries after 1 second, and again after 2 more.
_ACCEPTED_AFTER = 1.0


def errors_since(
    earlier: float | None, began: float, answered_at: float, in_flight: Sequence[float]
) -> float:
    """When the errors began that no answer has interrupted, now that the call that `began` then has failed too.

    `in_flight` holds the starts of the calls that are still running, in order.
    """
    if earlier is None or answered_at > earlier:
        return began
    # A call that has run for longer than the errors take was accepted, and its answer is on the way.
    first_since = bisect.bisect_right(in_flight, earlier)
    is_accepted = first_since < len(in_flight) and in_flight[first_since] < began - _ACCEPTED_AFTER
    return began if is_accepted else min(earlier, began)
