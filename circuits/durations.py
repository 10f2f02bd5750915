"""What good calls to a model normally take, and so whose fault a timeout is."""

from dataclasses import dataclass

_CALLS_AVERAGED = 16
_LONGEST_DOUBT = 300.0


@dataclass(slots=True)
class Durations:
    """Running averages, in seconds, over the good calls that one worker has seen on one circuit."""

    usual: float = 0.0
    spread: float = 0.0
    calls: int = 0
    heartbeat: float | None = None  # The heartbeat timeout that the latest good call kept to.
    excused_since: float | None = None

    def add(self, seconds: float, heartbeat: float | None = None) -> None:
        off, calls = seconds - self.usual, self.calls
        if calls < _CALLS_AVERAGED:
            calls = self.calls = calls + 1
        self.usual += off / calls
        if calls > 1:
            self.spread += (abs(off) - self.spread) / calls
        self.heartbeat, self.excused_since = heartbeat, None

    @property
    def slowest(self) -> float:
        """Few good calls take longer."""
        return 1.25 * self.usual + 3 * self.spread

    def excuses(self, waited: float, now: float) -> bool:
        """Whether a call that gave up after `waited` seconds had a short timeout, and says nothing of the model."""
        # A stream may take minutes and still be hung after seconds of silence.
        if waited >= self.usual or (self.heartbeat and waited >= 0.9 * self.heartbeat):
            return False
        if self.excused_since is None:
            self.excused_since = now
        # With nothing but timeouts for this long, nobody is left to show that the model works.
        return now - self.excused_since < max(_LONGEST_DOUBT, 10 * self.usual)
