"""Tells a provider that paces its callers from one that only ever says 429."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

LONGEST_WAIT = 60.0  # Quotas refill by the minute. The SDKs of OpenAI and Anthropic wait no longer either.
OUTAGE_SECONDS = 90.0  # With no answer for this long, it is no longer a queue.
_RECENT = 600.0  # A retry's backoff is seldom longer.


@dataclass(frozen=True, slots=True)
class RateLimits:
    """The rate limits that one worker has met on one circuit."""

    latest: float
    unanswered_since: float | None  # When the first rate limit came, since the provider last answered anyone.
    fleet_answers: int  # The circuit's count of good calls, as this worker knew it at the latest.

    def unanswered_for(self, began: float, in_flight: Sequence[float]) -> float:
        """As the call that `began` then sees it. `in_flight` holds the starts of those still running, in order."""
        # A call that has outlasted this one's rejection was accepted, and its answer is on the way.
        if self.unanswered_since is None or (in_flight and in_flight[0] < began):
            return 0
        return self.latest - self.unanswered_since

    def are_recent(self, now: float) -> bool:
        return now - self.latest < _RECENT

    def after_answer(self, now: float) -> RateLimits | None:
        return replace(self, unanswered_since=None) if self.are_recent(now) else None


def after_rate_limit(
    earlier: RateLimits | None, now: float, fleet_answers: int, *, is_closed: bool
) -> RateLimits:
    if earlier is None or earlier.unanswered_since is None or fleet_answers > earlier.fleet_answers:
        return RateLimits(now, now, fleet_answers)
    # The quota may have refilled while nobody asked. Between an open circuit's probes, nobody could.
    was_idle = is_closed and now - earlier.latest > LONGEST_WAIT
    return RateLimits(now, now if was_idle else earlier.unanswered_since, fleet_answers)
