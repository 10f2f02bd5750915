"""What is known of an activity's earlier attempts, and of a request that has failed before."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

from tripgate.circuits.calls.results import Blank, Error, Result, TimedOut
from tripgate.circuits.faults import fault

# Signatures of failures that say nothing of the request, and of those that took all its time.
BLAMELESS = frozenset(each.signature for each in (fault.RATE_LIMITED, fault.OVERLOADED, fault.UNREACHABLE))
_HUNG = frozenset({fault.TIMEOUT.signature, TimedOut.signature})


@dataclass(frozen=True, slots=True)
class AttemptHistory:
    """The attempts of one activity that this worker has seen end badly, each by its first bad result."""

    failed: int = 0
    left_to_retries: int = 0  # Rate limits, and the errors of a worker that fails alone.
    not_counted: int = 0  # The model was not at fault.
    latest: int = 0  # The number of the latest failed attempt, of any kind.
    timed_out: bool = False  # Whether any target timed out in the latest failed attempt.

    def after(self, attempt: int, result: Result, *, fails_alone: bool = False) -> AttemptHistory:
        timed_out = isinstance(result, TimedOut)
        if attempt == self.latest:
            return replace(self, timed_out=self.timed_out or timed_out)
        seen = replace(self, latest=attempt, timed_out=timed_out)
        match result:
            case Error() if result.is_left_to_retries(fails_alone):
                return replace(seen, left_to_retries=self.left_to_retries + 1)
            case Blank() | TimedOut() | Error(cause="transient" | "permanent"):
                return replace(seen, failed=self.failed + 1)
        return replace(seen, not_counted=self.not_counted + 1)


NO_ATTEMPTS = AttemptHistory()


@dataclass(frozen=True, slots=True)
class RequestHistory:
    """What one request has met on one circuit. It travels in a waiting workflow's activity ids, as `note`."""

    failed_in: int = 0  # One more than the generation in which it first failed by what may be its own fault.
    hung: int = 0  # 1 if its latest such failure was a timeout.
    probes: int = 0  # How many probes it has failed in the generation `probed_in`.
    probed_in: int = 0
    probed_at: int = 0
    blameless: int = 0  # How often it has met an overload or a connection error after waiting.

    @classmethod
    def from_note(cls, note: str) -> RequestHistory:
        return cls(*map(int, note.split(".")[:-1]))

    @property
    def note(self) -> str:
        """Workers of 0.2.0 read seven numbers. The last was for their own pacing."""
        return ".".join(map(str, [*astuple(self), 0]))

    @property
    def is_suspect(self) -> bool:
        return self.failed_in > 0

    def failed_before(self, generation: int) -> bool:
        return 0 < self.failed_in <= generation

    def after_failure(self, generation: int, signature: str) -> RequestHistory:
        if signature in BLAMELESS:
            return self
        return replace(self, failed_in=self.failed_in or generation + 1, hung=int(signature in _HUNG))

    def after_failed_probe(self, now: float, generation: int) -> RequestHistory:
        """A new generation means that a fresh request failed too: the outage is real, so the count restarts."""
        probes = self.probes + 1 if generation == self.probed_in else 1
        return replace(self, probes=probes, probed_in=generation, probed_at=round(now))
