"""What the simulator replays: one circuit's calls, and how each ends if it reaches the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.machine import Outcome
from tripgate.circuits.wording import printable

Progress = Callable[[float], None]  # Told the share of a step that is done.
PROGRESS_EVERY = 20_000


class InputError(ValueError):
    """Something the user can fix. The message says how, and is safe to print."""


class BadCellError(InputError):
    """One cell cannot be read, which says nothing against the rest of its column."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True, slots=True)
class Calls:
    name: str
    times: list[float]  # When each began, in seconds since the first, in order.
    outcomes: list[Outcome]
    component: str | None = None
    action: str | None = None
    durations: list[float] | None = None
    callers: list[str] | None = None
    faults: dict[int, Fault] = field(default_factory=dict)  # By index, for failures whose cause is known.


def no_progress(share: float) -> None:
    """For callers with nobody watching."""


def quoted(text: str, most: int = 60) -> str:
    return f"'{printable(text[:most])}{'...' if len(text) > most else ''}'"
