"""Exporters flush without a deadline; a stopping worker needs one."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence

from tripgate.activities.background import logger

SHUTDOWN_SECONDS = 3


def shut_down(steps: Sequence[Callable[[], object]]) -> None:
    """Run the steps side by side, in threads that cannot keep the process alive."""
    threads = [threading.Thread(target=step, name="tripgate-shutdown", daemon=True) for step in steps]
    deadline = time.monotonic() + SHUTDOWN_SECONDS
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    if any(thread.is_alive() for thread in threads):
        logger.warning(
            "Stopping with telemetry unsent: its receiver did not take it in %d s", SHUTDOWN_SECONDS
        )
