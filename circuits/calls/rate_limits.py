"""Tells a provider that paces its callers from one that only ever says 429."""

from __future__ import annotations

from dataclasses import dataclass, replace

LONGEST_WAIT = 60.0  # Quotas refill by the minute. The SDKs of OpenAI and Anthropic wait no longer either.
_RECENT = 600.0  # A retry's backoff is seldom longer.


@dataclass(frozen=True, slots=True)
class RateLimits:
    """The rate limits that one worker has met on one circuit."""

    latest: float
    unanswered_since: float | None  # The first since the provider last answered anyone.
    fleet_answers: int  # The circuit's count of good calls, as this worker knew it at the latest.

    @property
    def unanswered_for(self) -> float:
        return 0 if self.unanswered_since is None else self.latest - self.unanswered_since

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
