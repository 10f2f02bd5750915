"""What the simulator replays: one circuit's calls, and how each ends if it reaches the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from tripgate.circuits.machine import Outcome

Progress = Callable[[float], None]  # Told the share of a step that is done.
PROGRESS_EVERY = 20_000


class InputError(ValueError):
    """Something the user can fix. The message says how, and is safe to print."""


@dataclass(frozen=True, slots=True)
class Calls:
    name: str
    times: list[float]  # Seconds since the first call, in order.
    outcomes: list[Outcome]
    component: str | None = None
    action: str | None = None


def no_progress(share: float) -> None:
    """For callers with nobody watching."""


def printable(text: str) -> str:
    """Text from a user, with control characters spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(text: str, most: int = 60) -> str:
    return f"'{printable(text[:most])}{'...' if len(text) > most else ''}'"
