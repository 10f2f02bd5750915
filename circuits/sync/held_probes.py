"""The probes that the workflow has granted to one worker, while their calls run."""

from __future__ import annotations

import math
from dataclasses import dataclass

_RENEWALS_IN_A_SILENCE = 3


@dataclass(slots=True)
class HeldProbe:
    generation: int
    silence: float | None  # After so long with no word of it, the workflow takes the worker for dead.
    renew_at: float = math.inf
    good_at: float = math.inf  # If its call is still running by then, it has outlived the outage's failures.

    @property
    def deadline(self) -> float:
        return min(self.renew_at, self.good_at)

    def note_renewal(self, now: float) -> None:
        if self.silence:
            self.renew_at = now + self.silence / _RENEWALS_IN_A_SILENCE
