"""What every long-lived workflow here needs to keep its history short and cheap."""

from __future__ import annotations

import asyncio

from temporalio import workflow

# The server's own hint ignores the signal cap, and comes when replays are already slow.
_MAX_EVENTS = 600
_MAX_BYTES = 2_000_000


def history_is_long() -> bool:
    info = workflow.info()
    return (
        info.get_current_history_length() >= _MAX_EVENTS
        or info.get_current_history_size() >= _MAX_BYTES
        or info.is_continue_as_new_suggested()
    )


class Wakeup:
    """One durable timer that outlives signals, where a wait with a timeout would start one for each."""

    def __init__(self) -> None:
        self._timer: asyncio.Task[None] | None = None
        self._at = 0.0
        self._purpose = ""

    @property
    def rang(self) -> bool:
        return self._timer is not None and self._timer.done()

    def set(self, at: float | None, purpose: str, summary: str = "") -> None:
        """Ring no later than `at`. A timer that would ring early for the same purpose is left to run.

        The UI shows `summary`, or else the purpose. Only the purpose decides which commands are made.
        """
        if self._timer and not self.rang and at is not None and self._at <= at and self._purpose == purpose:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = None
        if at is not None:
            self._at, self._purpose = at, purpose
            self._timer = asyncio.create_task(
                workflow.sleep(max(at - workflow.time(), 0.01), summary=summary or purpose)
            )
