"""The error with which an attempt asks Temporal for another."""

from __future__ import annotations

from datetime import timedelta

from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from tripgate.circuits.calls.decision import Retry
from tripgate.circuits.calls.results import NO_OP, Blank, TimedOut


def as_temporal_sees(error: Exception) -> ApplicationError:
    """For the type and the flags by which Temporal decides on a retry."""
    return error if isinstance(error, ApplicationError) else ApplicationError("", type=type(error).__name__)


def error_for(retry: Retry) -> BaseException:
    result = retry.result
    if isinstance(result, Blank):
        message = f"The model gave no usable answer ({result.signature})"
        return ApplicationError(
            message, result.signature, type=NO_OP, category=ApplicationErrorCategory.BENIGN
        )
    if isinstance(result, TimedOut):
        return ApplicationError("No executor answered in time", type=result.signature)
    error = result.error or ApplicationError(
        f"The provider's response held an error ({result.signature})", type=result.type
    )
    if retry.delay is None:
        return error
    delay = timedelta(seconds=retry.delay)
    if isinstance(error, ApplicationError):
        delayed = ApplicationError(
            error.message, *error.details, type=error.type, next_retry_delay=delay, category=error.category
        )
        delayed.__cause__ = error.__cause__
    else:
        # The type that Temporal would have given it, so that `non_retryable_error_types` still matches.
        delayed = ApplicationError(str(error), type=result.type, next_retry_delay=delay)
        delayed.__cause__ = error
    return delayed
