"""Hundreds of circuits open, and workers stop in mid-task, on purpose. The log lines would bury the tables."""

import logging
import os

from temporalio.runtime import Runtime, TelemetryConfig

QUIET = "BENCHMARKS_QUIET"  # A variable, so that it reaches a benchmark's other processes.


def quieten() -> None:
    """Each process calls this before it connects."""
    if os.environ.get(QUIET):
        logging.disable()
        Runtime.set_default(Runtime(telemetry=TelemetryConfig(logging=None)))
