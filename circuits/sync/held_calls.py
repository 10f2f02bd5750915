"""The calls that wait for a replica's answer."""

from __future__ import annotations

from tripgate.circuits.sync.phases import AskProbe, WaitingCall
from tripgate.circuits.sync.process import NEVER

_PAUSE_AFTER_REFUSAL = 0.1


class HeldCalls:
    __slots__ = ("ask_after", "asking", "has_one_out", "waiting")

    def __init__(self) -> None:
        self.waiting: tuple[WaitingCall, ...] = ()  # Oldest first.
        self.asking: AskProbe | None = None
        self.ask_after = 0.0  # No probe is asked for before then.
        self.has_one_out = False  # A call was released in doubt, and no call has ended since.

    @property
    def deadline(self) -> float:
        return min((call.give_up_at for call in self.waiting), default=NEVER)

    def add(self, call: WaitingCall) -> None:
        self.waiting += (call,)

    def remove(self, call: WaitingCall) -> None:
        self.waiting = tuple(each for each in self.waiting if each is not call)

    def end_asking(self, now: float, *, granted: bool) -> AskProbe:
        assert self.asking
        asked, self.asking = self.asking, None
        if not granted:
            self.ask_after = now + _PAUSE_AFTER_REFUSAL
        return asked

    def must_wait_its_turn(self, now: float, call: WaitingCall) -> bool:
        """For a call that a doubtful local circuit would admit. Those that piled up go one by one."""
        if not call.was_held:
            return False
        waits, self.has_one_out = self.has_one_out and now < call.give_up_at, True
        return waits
