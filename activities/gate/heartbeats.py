"""An attempt's heartbeats, as they pass from one target to the next."""

from __future__ import annotations

import asyncio
import threading
import time
from typing import Any

from temporalio.worker import ActivityInboundInterceptor, ActivityOutboundInterceptor

from tripgate.circuits.calls.frozen import frozen


class HeartbeatWatch(ActivityOutboundInterceptor):
    """Sees the heartbeats of an activity that has a heartbeat timeout."""

    def __init__(self, next: ActivityOutboundInterceptor, timeout: float) -> None:
        super().__init__(next)
        self.timeout = timeout
        self._heard = time.monotonic()
        self._details = next.info().heartbeat_details

    @property
    def silence(self) -> float:
        return time.monotonic() - self._heard

    def heartbeat(self, *details: Any) -> None:
        self._heard, self._details = time.monotonic(), details
        self.next.heartbeat(*details)

    def put_off_timeout(self) -> None:
        """A heartbeat without the last details would erase the activity's progress."""
        self.next.heartbeat(*self._details)

    def restart(self, delay: float = 0) -> None:
        """Gives the target that starts now a whole heartbeat timeout, unless it has nearly that already.

        `delay` is how long the attempt had been running when this watch began.
        """
        if self.silence + delay > self.timeout / 10:
            self.heartbeat(*self._details)


@frozen
class Heartbeats:
    # Where the activity's own heartbeats go, through every interceptor.
    outbound: ActivityOutboundInterceptor
    watch: HeartbeatWatch | None

    def allow_from_any_thread(self, sdk: ActivityInboundInterceptor) -> None:
        """The SDK leaves `activity.heartbeat` fit only for where the activity ran. A sync one's blocks the loop."""
        sdk.init(_FromAnyThread(self.outbound))


class _FromAnyThread(ActivityOutboundInterceptor):
    def __init__(self, next: ActivityOutboundInterceptor) -> None:
        super().__init__(next)
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()

    def heartbeat(self, *details: Any) -> None:
        if threading.get_ident() == self._thread:
            self.next.heartbeat(*details)
        else:
            self._loop.call_soon_threadsafe(self.next.heartbeat, *details)
